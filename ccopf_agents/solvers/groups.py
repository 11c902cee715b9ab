"""The groups of periods into which `schur` cuts the coupling rows."""

import numpy as np

from ccopf_agents.model.arrays import Ints

_LEAST_PERIODS = 4
"""Fewer bend the Newton direction so far that the groups widen again."""
SLOW_RAMPS = np.array([12.0, 24.0, 48.0, 96.0])
"""For each of these numbers of periods that some unit needs to cross its range, groups double."""
_GROUP_ROWS = 80
"""Fewer would save nothing, since the blinded solver pads a group to about this size."""
_FIRST_ROWS = 336
"""While each period has one row, the point is still far from all bounds and ties reach far."""


def groups_of(period: Ints, slowness: int, widenings: int) -> list[Ints]:
    """The rows in groups of whole periods, each sorted by period. A widening doubles their size.

    `slowness` is how many of `SLOW_RAMPS` some unit exceeds.
    """
    ends = np.cumsum(np.bincount(period)).tolist()
    least_periods = _LEAST_PERIODS << slowness + widenings
    most_rows = (_FIRST_ROWS if len(period) == len(ends) else _GROUP_ROWS) << widenings
    cuts, first, start = [], 0, 0
    if len(period) > 2 * _GROUP_ROWS:
        for t in range(1, len(ends)):
            if t - first >= least_periods and ends[t] - start > most_rows:
                first, start = t, ends[t - 1]
                cuts.append(start)
    return np.split(np.argsort(period, kind="stable"), cuts)
