"""The files that `ccopf init` writes."""

import json
import re
from collections.abc import Mapping

import numpy as np

from ccopf_agents.model.region import Generators

_COMMENTS = {
    "case": "",
    "generators": "Adds or replaces costs, limits and ramps per unit.",
    "regions": "A count, from_case, from_zones, a bus,region CSV, or name: [buses].",
    "topology": "Who talks to whom: ties, ring, line, star or complete.",
    "protocol": "Sends only sums. te is the paper's method, whose masks can be undone.",
    "power_flow": "dlpf has voltages; dc is MATPOWER's DC power flow.",
    "balancing": "Supply equals demand, and all units share any wind error.",
    "shedding_cost": "$/MWh for load that cannot be served. Without it, such a day fails.",
}
_REST = """\
load_profile: [1.0]       # One factor per period, or a CSV or xlsx file.
limits:
  lines: all              # all, wind, none or branch numbers.

# To add wind, remove the # from the lines below. `ccopf fit-wind` fits the error to a history.
# risk: {{balance: 0.01, state: 0.05}}
# wind:
#   curtailment_cost: 0   # $/MWh for wind that the grid cannot take.
#   farms:
#   - {{name: farm1, bus: {bus}, capacity_mw: {capacity_mw:g}, forecast: [0.5]}}
#   error:
#   - {{weight: 1, mean: [0], covariance: [[0.0025]]}}
"""


def study_text(keys: Mapping[str, object], farm_bus: int, farm_capacity_mw: float) -> str:
    """A short, commented study with `keys`, and a wind farm to uncomment."""
    lines = [
        "# `ccopf check` summarises this study and `ccopf run` solves it.",
        "format_version: 1",
    ]
    for key, value in keys.items():
        plain = isinstance(value, int) or re.fullmatch(r"[a-zA-Z][\w./:-]*\w", str(value))
        entry = f"{key}: {value if plain else json.dumps(value, ensure_ascii=False)}"
        lines.append(f"{entry:<25} # {_COMMENTS[key]}" if _COMMENTS[key] else entry)
    return "\n".join([*lines, _REST.format(bus=farm_bus, capacity_mw=farm_capacity_mw)])


def shedding_cost(units: Generators) -> int:
    """10,000 $/MWh, or else a power of ten that is at least twice what any unit asks."""
    dearest = 0.0
    for cost, p_max_mw in zip(units.cost, units.p_max_mw, strict=True):
        if cost is not None:
            top_mw = p_max_mw if np.isfinite(p_max_mw) else 1.0
            dearest = max(dearest, np.diff(cost.at(np.array([top_mw - 1, top_mw]))).item())
    return int(10 ** np.clip(np.ceil(np.log10(2 * dearest + 1)), 4, 12))


def cost_table_text(units: Generators) -> str:
    """A generator table with a row to fill in for each of `units`."""
    lines = ["generator,bus,p_min_mw,p_max_mw,ramp_mw,cost_quadratic,cost_linear,cost_constant"]
    for number, bus, low, high in zip(
        units.number, units.bus, units.p_min_mw, units.p_max_mw, strict=True
    ):
        lines.append(f"{number},{bus},{low:.15g},{high:.15g},,,,")
    return "\n".join(lines) + "\n"
