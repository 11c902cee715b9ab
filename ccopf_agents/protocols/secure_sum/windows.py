"""A long horizon's Newton system, cut into overlapping windows that are mixed and solved apart.

Mixing is dense, so its work grows with the cube of the rows. A price hardly depends on periods far
from its own. So each window gives the direction for its core, and its outer groups only pad that.
What this misses is mended by the corrector, or else makes the groups widen.

A mixing matrix for each group would be cheaper, but the solver could work it out from the band.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from ccopf_agents.protocols.secure_sum.mixing import Frame

_CORE_GROUPS = 2
_MOST_ROWS_AT_ONCE = 512


class Window(NamedTuple):
    groups: range
    core_groups: range
    rows: slice
    core_rows: slice
    """Both are among all rows, in the order of the groups."""

    @property
    def frame(self) -> Frame:
        return Frame(self.rows.stop - self.rows.start)

    @property
    def core(self) -> slice:
        """Among its own rows."""
        return slice(self.core_rows.start - self.rows.start, self.core_rows.stop - self.rows.start)


def windows_of(sizes: Sequence[int]) -> list[Window]:
    """For groups of these sizes."""
    starts, groups = [0, *accumulate(sizes)], len(sizes)
    count = 1 if starts[-1] <= _MOST_ROWS_AT_ONCE else max(-(-(groups - 2) // _CORE_GROUPS), 1)
    # The first and the last window have one side to pad, and so a core that is larger by one.
    edges = [0, *(1 + (groups - 2) * n // count for n in range(1, count)), groups]
    windows = []
    for first, end in pairwise(edges):
        padded = range(max(first - 1, 0), min(end + 1, groups))
        rows = slice(starts[padded.start], starts[padded.stop])
        windows.append(Window(padded, range(first, end), rows, slice(starts[first], starts[end])))
    return windows


def whole_one(windows: Sequence[Window]) -> float:
    """`Frame.one` for all windows, since they share one sum."""
    return min(window.frame.one for window in windows)
