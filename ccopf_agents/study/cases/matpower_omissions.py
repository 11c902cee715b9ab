"""What the model leaves out of a MATPOWER case."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ccopf_agents.files.validation import listed
from ccopf_agents.model.arrays import Bools
from ccopf_agents.study.cases.gencost import has_surplus
from ccopf_agents.study.cases.omissions import MVAR_LIMITS_NOTE, NO_MVAR_LIMIT, Matters, Omission
from ccopf_agents.study.cases.tables import FREE, Rows

_CAPABILITY_CURVE = slice(10, 16)
_RAMP_RATES = slice(16, 19)
_NOUNS = {"gen": ("generator", "generators"), "dcline": ("DC line", "DC lines")}


class Struct(NamedTuple):
    filled: Collection[str]
    """The names of the members that are not empty."""
    bus: Rows
    gen: Rows
    dcline: Rows
    gencost: Rows


def _named(rows: Rows, chosen: Bools | np.bool_) -> str:
    numbers = np.flatnonzero(chosen & (rows["status"] > 0)) + 1
    return listed(numbers, *_NOUNS[rows.name]) if len(numbers) else ""


def _member(name: str) -> Callable[[Struct], str]:
    return lambda case: f"mpc.{name}" if name in case.filled else ""


def _ramp_rates(case: Struct) -> str:
    return _named(case.gen, (case.gen.values[:, _RAMP_RATES] > 0).any(axis=1))


def _overlong_costs(case: Struct) -> str:
    costs = case.gencost.values[: len(case.gen)]
    return _named(case.gen, has_surplus(costs)) if len(costs) else ""


def _reactive_costs(case: Struct) -> str:
    terms = case.gencost.values[len(case.gen) :, 4:]
    return _named(case.gen, np.nan_to_num(terms).any(axis=1)) if len(terms) else ""


def _mvar_limits(case: Struct) -> str:
    gen = case.gen
    is_limited = (gen["Qmax"] < NO_MVAR_LIMIT) | (gen["Qmin"] > -NO_MVAR_LIMIT)
    return _named(gen, is_limited | gen.values[:, _CAPABILITY_CURVE].any(axis=1))


def _mvar_at_load_buses(case: Struct) -> str:
    gen, bus = case.gen, case.bus
    is_flexible_load = (gen["Pmin"] < 0) & (gen["Pmax"] == 0)
    has_mvar = (gen["Qg"] != 0) | (is_flexible_load & ((gen["Qmin"] != 0) | (gen["Qmax"] != 0)))
    return _named(gen, has_mvar & np.isin(gen["bus"], bus["number"][bus["type"] == FREE]))


def _dc_lines(case: Struct) -> str:
    return _named(case.dcline, np.ones(len(case.dcline), dtype=bool))


def _lossy_and_backward(column: str) -> Callable[[Struct], str]:
    return lambda case: _named(case.dcline, (case.dcline[column] < 0) & (case.dcline["loss1"] > 0))


_NO_GAIN = "By MATPOWER's formula it would gain that much, so the results differ."

OMISSIONS: tuple[Omission[Struct], ...] = (
    Omission(
        "Ramp columns",
        Matters.ALWAYS,
        _ramp_rates,
        "the model does not use the reserve ramp rates of {}. Ramps come from the study or its "
        "generator table.",
    ),
    # MATPOWER too leaves these four aside unless a user switches them on.
    *(
        Omission(
            f"`{name}`",
            Matters.ALWAYS,
            _member(name),
            f"the model does not use the {what} in {{}}.",
        )
        for name, what in (
            ("if", "interface limits"),
            ("reserves", "reserve requirements"),
            ("softlims", "soft limits"),
            ("dclinecost", "costs of DC lines"),
        )
    ),
    Omission(
        "Numbers after the n terms of a cost",
        Matters.ALWAYS,
        _overlong_costs,
        "the cost of {} has more numbers than its n calls for. As in MATPOWER, the rest are not "
        "read.",
    ),
    Omission(
        "LOSS1 with a negative PF",
        Matters.ALWAYS,
        _lossy_and_backward("Pf"),
        f"the schedule of {{}} runs backwards, and loses LOSS1 of what is sent. {_NO_GAIN}",
    ),
    Omission(
        "LOSS1 with a negative PMIN",
        Matters.WITH_FREE_DC_LINES,
        _lossy_and_backward("Pmin"),
        f"a backward flow on {{}} loses LOSS1 of what is sent. {_NO_GAIN}",
    ),
    Omission(
        "Mvar and set-points of a DC line",
        Matters.WITH_VOLTAGES,
        _dc_lines,
        "in the model, the converters of {} give no Mvar and hold no voltage.",
    ),
    Omission(
        "Mvar of a unit at a bus of type 1",
        Matters.WITH_VOLTAGES,
        _mvar_at_load_buses,
        "the model does not use the Mvar of {}: a unit at a bus of type 1 gives and takes none.",
    ),
    Omission("Mvar limits of generators", Matters.WITH_LOSSES, _mvar_limits, MVAR_LIMITS_NOTE),
    Omission(
        "Costs of reactive power",
        Matters.WITH_LOSSES,
        _reactive_costs,
        "the model does not use the cost of reactive power of {}.",
    ),
)
