"""How often sampled wind breaks the limits in a full AC power flow."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.model.arrays import Ints
from ccopf_agents.verify.grid import Flows
from ccopf_agents.verify.group import Constraints
from ccopf_agents.verify.many_solves import ManySolves
from ccopf_agents.verify.operation import Operation

_BUS_SAMPLES_AT_ONCE = 64_000
"""Few enough for the processor's cache."""


class Breaks(NamedTuple):
    """Numbers of samples."""

    by_group: list[Ints]
    """Side × element × period."""
    any_limit: Ints
    """By period, of the network's limits."""
    unsolved: int = 0


def count_ac_breaks(
    operation: Operation, groups: Sequence[Constraints], samples: int, rng: np.random.Generator
) -> Breaks:
    """A sample with no solution keeps no limit."""
    counts = [np.zeros((2, *group.value.shape), dtype=np.int64) for group in groups]
    any_counts, unsolved = np.zeros(operation.federation.periods, dtype=np.int64), 0
    for period, flows in _sampled_flows(operation, samples, rng):
        any_broken = np.zeros(len(flows.surplus_mw), dtype=bool)
        for group, count in zip(groups, counts, strict=True):
            values = group.at_ends(flows)
            lower, upper = group.lower - group.tolerance, group.upper + group.tolerance
            broken = ~np.stack([values.min(axis=0) >= lower, values.max(axis=0) <= upper])
            count[:, :, period] += np.count_nonzero(broken, axis=2)
            if group.kind != "supply":
                any_broken |= broken.any(axis=(0, 1))
        any_counts[period] += np.count_nonzero(any_broken)
        unsolved += int(np.isnan(flows.surplus_mw).sum())
    return Breaks(counts, any_counts, unsolved)


def _sampled_flows(
    operation: Operation, samples: int, rng: np.random.Generator
) -> Iterator[tuple[int, Flows]]:
    """Batch after batch, with its period."""
    wind, grid = operation.federation.wind, operation.ac_grid
    at_once = max(_BUS_SAMPLES_AT_ONCE // len(operation.whole.buses), 16)
    for mixture, periods in wind.mixtures_in_use():
        errors = mixture.sample(samples, rng)
        # Errors of a like size take a like number of steps.
        errors = errors[np.argsort(np.abs(errors @ wind.capacity_mw))]
        for period in periods:
            known = operation.states[:, period]
            jacobian = ManySolves(grid.jacobian(known))
            for batch in np.split(errors, range(at_once, samples, at_once)):
                injections = operation.injections_under(batch, period[None])
                yield period, grid.flows(injections, grid.solve_near(known, jacobian, injections))
