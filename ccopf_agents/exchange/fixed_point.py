"""Real numbers as integers modulo 2¹²⁸, with 64 bits after the point.

An array of n numbers is 2 × n words: the low words, then the high words. `add_to` and
`subtract_from` also take 1 × n words, which are integers modulo 2⁶⁴.
"""

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.errors import FederationError
from ccopf_agents.model.arrays import Floats

Words = NDArray[np.uint64]
_ONE = 2.0**64
_LARGEST_REST = np.nextafter(_ONE / 2, 0)


def encode(values: Floats, addends: int) -> Words:
    """Refuses a value so large that `addends` like it could wrap around."""
    limit = 2.0**62 / addends
    if not np.abs(values).max(initial=0.0) < limit:
        raise FederationError(
            f"A value is not finite, or beyond ±{limit:.1e}, the range of the secure sum. "
            "Check the units of this region's costs, limits and impedances.",
            public_reason="one of its values is beyond the range of the secure sum",
        )
    whole = np.rint(values)
    # The rest is signed, so that a small negative number keeps all its digits.
    rest = np.minimum(np.rint((values - whole) * _ONE), _LARGEST_REST)
    words = np.array([rest, whole]).astype(np.int64)
    high = words[1]
    high -= rest < 0
    return words.view(np.uint64)


def decode(words: Words) -> Floats:
    low, high = words.view(np.int64)
    return np.asarray((high + (low < 0)) + low / _ONE)


def add_to(total: Words, addend: Words) -> None:
    total += addend
    if len(total) == 2:
        total[1] += total[0] < addend[0]


def subtract_from(total: Words, subtrahend: Words) -> None:
    if len(total) == 2:
        total[1] -= total[0] < subtrahend[0]
    total -= subtrahend
