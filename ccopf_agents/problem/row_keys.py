"""The names of the coupling rows. They are public, and the same at every party."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.model.arrays import Floats, Ints

SUPPLY = "supply"
TWINS = "twins"
SHARES = "shares"
LIMITS = "limits"
ANSWERS = "answers"
CURVATURE = "curvature"
"""The blocks."""
EVERYONE = -1

RowKeys = NDArray[np.void]
"""Records with the fields of `RowKey`."""


class RowKey(NamedTuple):
    block: str
    owner: int
    """The party's position among all, or `EVERYONE` for a balance."""
    element: int
    """A zone, a pair of twins, or a limit in the order in which they were published."""
    side: int
    """1 for an upper bound, and −1 for a lower one. A published row is signed to be an upper."""
    period: int
    """Counted from 0."""


_RECORD = np.dtype([("block", "U12"), *((name, "i4") for name in RowKey._fields[1:])])


def row_keys(
    block: str, element: Ints, period: Ints, owner: Ints | int = EVERYONE, side: Ints | int = 1
) -> RowKeys:
    keys = np.empty(len(period), _RECORD)
    for name, values in zip(RowKey._fields, (block, owner, element, side, period), strict=True):
        keys[name] = values
    return keys


def in_each_period(block: str, elements: int, periods: int) -> RowKeys:
    """Element by element."""
    return row_keys(block, *np.indices((elements, periods)).reshape(2, -1))


def in_order(blocks: Sequence[tuple[RowKeys, Ints | int]]) -> RowKeys:
    """The order of the rows on the wire: by the publication that brought each in, then by block.

    Each block comes with its rows' publications, or 0 for rows that are there from the start.
    """
    since = np.concatenate([np.broadcast_to(since, len(keys)) for keys, since in blocks])
    return np.asarray(
        np.concatenate([keys for keys, _ in blocks])[np.argsort(since, kind="stable")]
    )


def worst_first(keys: RowKeys, overruns: Floats) -> list[tuple[RowKey, float]]:
    """The broken rows with their overruns: balances before limits, and each kind by size."""
    overruns = _with_twins_as_supply(keys, overruns)
    order = np.lexsort([-np.abs(overruns), keys["owner"] != EVERYONE])
    return [(RowKey(*keys[row].item()), float(overruns[row])) for row in order if overruns[row]]


def _with_twins_as_supply(keys: RowKeys, overruns: Floats) -> Floats:
    """Twins that differ lose or make power. Where supply is off the same way, that is the cause."""
    overruns, is_supply = overruns.copy(), keys["block"] == SUPPLY
    for row in np.flatnonzero((keys["block"] == TWINS) & (overruns != 0)):
        supply = np.argmax(is_supply & (keys["period"] == keys["period"][row]))
        # A twins' overrun is power that vanishes, and that of supply is power that is missing.
        if overruns[supply] * overruns[row] < 0:
            overruns[supply] -= overruns[row]
            overruns[row] = 0.0
    return overruns
