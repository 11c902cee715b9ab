"""Whether `te` fits: its masks are dense, and every ISO holds everyone's block."""

import os
from collections.abc import Sequence

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model.costs import PiecewiseCost
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.limit_families import families_of
from ccopf_agents.model.region import Region

_BASE_BYTES = 80e6
_ASSUMED_MACHINE_BYTES = 8e9
_LARGEST_MESSAGE_BYTES = 1e9


def estimate_bytes(federation: Federation, regions: Sequence[Region]) -> tuple[float, float]:
    """Roughly: one agent's peak memory, and the largest message."""
    periods = federation.periods
    variables = (
        np.array([_variables_per_period(region) for region in regions], dtype=float) * periods
    )
    states = sum(len(r.buses) for r in regions) * (2 if federation.power_flow == "dlpf" else 1)
    limits = sum(f.is_enforced.sum() for r in regions for f in families_of(r, federation).values())
    # Per block: half a Hessian, bound rows, ramp rows and limit rows, each about variables².
    message = 8 * 3.5 * (variables**2).sum()
    # Consensus holds its own sum, the copy on its way out, and those coming in.
    degree = max(sum(member in link for link in federation.links) for member in federation.members)
    peak = max(3 * 8.0 * states**2, (3 + degree) * message + 8 * 6 * variables.max() ** 2)
    if federation.solver != BLOCK_SOLVER:
        peak += 8 * 4 * (4 * variables.sum() + 2 * limits * periods) * variables.sum()
    return float(_BASE_BYTES + peak), float(message)


def require_memory(federation: Federation, regions: Sequence[Region]) -> None:
    """Refuse to start agents that would not fit on this machine together."""
    agent_bytes, message_bytes = estimate_bytes(federation, regions)
    available = _machine_bytes()
    if len(regions) * agent_bytes > available or message_bytes > _LARGEST_MESSAGE_BYTES:
        raise InputError(
            f"This study is too large for `te`, whose masks are dense: each of {len(regions)} "
            f"agents would need about {agent_bytes / 1e9:.1f} GB, on a machine with "
            f"{available / 1e9:.0f} GB, and send messages of {message_bytes / 1e9:.1f} GB. "
            "Use `--protocol secure-sum`, which finds the same optimum."
        )


def _variables_per_period(region: Region) -> int:
    units = region.generators
    costs = units.cost[units.p_max_mw > units.p_min_mw]
    segments = sum(len(c.p_mw) - 1 if isinstance(c, PiecewiseCost) else 1 for c in costs)
    return segments + sum(len(d) * d.variables_per_period for d in region.devices.values())


def _machine_bytes() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except AttributeError, ValueError:
        return _ASSUMED_MACHINE_BYTES
