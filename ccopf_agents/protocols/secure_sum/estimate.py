"""The traffic and memory of a run, as far as they can be known before it.

Sizes follow from the number of coupling rows. Only a run can tell how many limits come into force
and how many steps it takes, so those two are taken from experience.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import NO_ROOM_MW
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.entry import Estimate
from ccopf_agents.protocols.secure_sum.roles import roles_of
from ccopf_agents.protocols.secure_sum.windows import windows_of
from ccopf_agents.solvers.groups import SLOW_RAMPS, groups_of

_BINDING_EXPONENT = 0.36
"""Of 40 limits about 4 are in force in a period, and of 10,000 about 28."""
_STEPS = 16
_LIMIT_CHECKS = 8
_AC_BALANCES = 4
_AC_SWEEPS = 250
_LIBRARY_BYTES = 75e6
_BYTES_PER_ELEMENT_AND_PERIOD = 350
_WORD, _WIDE_WORD = 8, 16


class _NewtonSystem(NamedTuple):
    """Its sizes, in numbers."""

    rows: int
    band: int
    mixed: int
    largest_window: int


def estimates(federation: Federation, regions: Sequence[Region]) -> list[Estimate]:
    """With no limit in force, and with as many as is usual."""
    limits = sum(
        (r.owns_branch & r.branches.has_flow_limit).sum() + r.buses.has_voltage_limit.sum()
        for r in regions
    )
    counts = sorted({0, round(float(limits) ** _BINDING_EXPONENT)})
    return [estimate(federation, regions, count) for count in counts]


def estimate(federation: Federation, regions: Sequence[Region], binding_limits: int) -> Estimate:
    is_ac, links, periods = federation.power_flow == "ac", len(regions) - 1, federation.periods
    # Optimised shares double the rows. They, and the rounds of `ac`, take about twice the steps.
    per_period = (1 + binding_limits) * (1 + federation.optimises_shares) + is_ac * _AC_BALANCES
    per_period += _lines_between_regions(regions)
    steps = _STEPS * (1 + federation.optimises_shares + is_ac)
    system = _newton_system(per_period, periods, _slowness(regions))

    vectors = links * system.rows * (4 * _WIDE_WORD + 3 * _WORD)
    if roles := roles_of(federation):
        hops = Graph(federation.members, federation.links).trees[roles.root].depth
        carried = (hops[roles.mixer] + hops[roles.solver]) * system.mixed
        matrices = _WORD * ((links - 1) * system.band + carried)
    else:
        matrices = _WIDE_WORD * links * system.band
    far_states = sum(len(r.far_buses) for r in regions) * (1 + (federation.power_flow != "dc"))
    exchanges = _LIMIT_CHECKS * (1 + federation.optimises_shares) + is_ac * _AC_SWEEPS
    states = (links + 2) * far_states * periods * _WIDE_WORD  # All go up, and few hops down.

    elements = max(len(r.buses) + len(r.branches) + len(r.generators) for r in regions)
    held = _WORD * (4 * system.band + 6 * system.mixed + 5 * system.largest_window)
    return Estimate(
        binding_limits,
        sent_bytes=steps * (vectors + matrices) + exchanges * states,
        agent_bytes=_LIBRARY_BYTES + held + _BYTES_PER_ELEMENT_AND_PERIOD * elements * periods,
    )


def _newton_system(per_period: int, periods: int, slowness: int) -> _NewtonSystem:
    sizes = [len(g) for g in groups_of(np.repeat(np.arange(periods), per_period), slowness, 0)]
    squares = [window.frame.size**2 for window in windows_of(sizes)]
    band = sum(n * n // 2 for n in sizes) + sum(m * n for m, n in pairwise(sizes))
    return _NewtonSystem(sum(sizes), band, sum(squares) // 2, max(squares))


def _lines_between_regions(regions: Sequence[Region]) -> int:
    """DC lines. Each has a balance of its own, and stands in two regions' data."""
    ends = sum(
        np.isin(device.terminals, region.buses.number, invert=True).sum()
        for region in regions
        for device in region.devices.values()
    )
    return int(ends) // 2


def _slowness(regions: Sequence[Region]) -> int:
    """As the agents will find it."""
    crossing_periods = 0.0
    for units in (region.generators for region in regions):
        is_ramped = np.isfinite(units.ramp_mw)
        range_mw = (units.p_max_mw - units.p_min_mw)[is_ramped]
        periods = range_mw / np.maximum(units.ramp_mw[is_ramped], NO_ROOM_MW)
        crossing_periods = periods.max(initial=crossing_periods)
    return int(np.count_nonzero(crossing_periods > SLOW_RAMPS))
