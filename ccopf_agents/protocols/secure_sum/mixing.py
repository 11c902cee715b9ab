"""The secret matrix R that turns a Newton system S·dy = r into (R·S·Rᵀ)·z = R·r, with dy = Rᵀ·z.

R has small whole entries, so it acts exactly on masked words, and two halves that are mixed apart
add up to the mixed whole. Two hosts must draw the very same R, so no step here rounds differently
from one linear algebra library to another.
"""

from collections.abc import Sequence
from itertools import accumulate
from math import log2
from typing import NamedTuple

import numpy as np

from ccopf_agents.exchange.fixed_point import Words, add_to
from ccopf_agents.exchange.key_stream import KeyStream
from ccopf_agents.model.arrays import Floats

_TILE = 32
_HADAMARD = np.float32(-1) ** np.bitwise_count(np.arange(_TILE)[:, None] & np.arange(_TILE))
_LAYERS = 4
_ROWS_AT_ONCE = 64
_STRETCHES = np.array([3, 4, 5, 6], dtype=np.float32)
_LEAST_SIZE = 96
"""The solver sees z and dy = Rᵀ·z. With a few dozen rows, lattice reduction could then find R."""
_LEAST_DECOYS = 16
_GAIN = 2048.0
_LEAST_VARIANCE = 3.0
_HEADROOM = 32.0
"""How far an entry of R·S·Rᵀ may lie above its usual size without wrapping around."""
_COARSE_BITS = 21
COARSE_UNIT = 1 << _COARSE_BITS


class Frame(NamedTuple):
    """The size of the mixed system, which has decoy rows after the coupling rows."""

    rows: int

    @property
    def size(self) -> int:
        count = self.rows + _LEAST_DECOYS
        return max(_LEAST_SIZE, count + -count % _TILE)

    @property
    def gain(self) -> float:
        """The usual squared length of a row of R."""
        return max(_GAIN, _LEAST_VARIANCE * self.size)

    @property
    def one(self) -> float:
        """The whole number that stands for 1 in a matrix whose diagonal is at most about 1."""
        return float(4 ** int(log2(2.0**63 / _HEADROOM / self.gain) / 2))


class Mixing:
    """R for one Newton step: dense, well conditioned, and over all rows of a window at once.

    One R for each group of a band would be cheaper, but is not safe. A join between two groups has
    low rank, so its columns span a few columns of R, which lattice reduction then finds.
    """

    def __init__(self, frame: Frame, stream: KeyStream) -> None:
        size = frame.size
        matrix = np.eye(size, dtype=np.float32)
        # Signed shuffles between Hadamard tiles make a dense rotation, exactly and quickly.
        for layer in range(_LAYERS):
            words = stream.take(size)
            factors = np.where(words & 1, np.float32(1), np.float32(-1))
            if layer == _LAYERS // 2:
                factors *= _STRETCHES[words >> 1 & 3]
            matrix = matrix[np.argsort(words, kind="stable")]
            tiles = _HADAMARD * factors.reshape(-1, 1, _TILE)
            matrix = (tiles @ matrix.reshape(-1, _TILE, size)).reshape(size, size)
        matrix = matrix[np.argsort(stream.take(size), kind="stable")]
        matrix *= np.float32(np.sqrt(frame.gain / _TILE**_LAYERS / np.mean(_STRETCHES**2)))
        # Rounding each entry up or down at random leaves no exact trace of the layers.
        dither = stream.take(size, size // 8).view(np.uint8)
        matrix += (dither + np.float32(0.5)) / np.float32(256)
        self.matrix: Floats = np.floor(matrix).astype(np.float64)

    def of_matrix(self, lower: Words, sizes: Sequence[int] = (), *, coarse: bool = False) -> Words:
        """R·X·Rᵀ modulo 2⁶⁴, as a lower triangle. X is the lower triangle of the first rows.

        If its rows begin with groups of these `sizes`, X may join each group only to the next.
        With `coarse`, X is first rounded down to multiples of `COARSE_UNIT`, which halves the work.
        """
        rows, size = len(lower), len(self.matrix)
        edges, limbs = [0, 0, *accumulate(sizes), rows, rows], _top_limb if coarse else _limbs
        halfway = np.empty((1 if coarse else 2, rows, size))
        for n in range(len(sizes) + 1):
            before, start, end, after = edges[n : n + 4]
            strip = lower[start:end, before:after].copy()
            above = lower[start:after, start:end].T
            np.copyto(
                strip[:, start - before :], above, where=~np.tri(*above.shape, dtype=np.bool_)
            )
            part = halfway[:, start:end]
            np.matmul(limbs(strip), self.matrix[:, before:after].T, out=part)
            if coarse:  # Back into the ring, or the second product would not be exact.
                part[:] = part.astype(np.int64) << _COARSE_BITS >> _COARSE_BITS
        mixed = np.zeros((size, size), dtype=np.int64)
        for start in range(0, size, _ROWS_AT_ONCE):
            end = start + _ROWS_AT_ONCE
            parts = (self.matrix[start:end, :rows] @ halfway[..., :end]).astype(np.int64)
            mixed[start:end, :end] = (
                parts[0] << _COARSE_BITS if coarse else parts[0] + (parts[1] << 32)
            )
        return mixed.view(np.uint64)

    def of_sides(self, sides: Words) -> Words:
        """R·x modulo 2¹²⁸ for each side x. `sides` is word × side × row."""
        limbs = np.stack([sides & 0xFFFFFFFF, sides >> 32], axis=1).astype(np.float64)
        products = limbs.reshape(-1, len(self.matrix)) @ self.matrix.T
        (first, second), (third, fourth) = products.astype(np.int64).reshape(limbs.shape)
        total = np.stack([first, (first >> 63) + third + (fourth << 32)]).view(np.uint64)
        add_to(total, np.stack([second << 32, second >> 32]).view(np.uint64))
        return total


def _top_limb(words: Words) -> Floats:
    """The signed high 43 bits. Sums of their products with a row of R stay below 2⁵³.

    That is certain up to about 1,200 rows. Beyond, it holds because a half is uniform noise: at
    10,000 rows, 2⁵³ is still about 20 standard deviations away.
    """
    return (words.view(np.int64) >> _COARSE_BITS).astype(np.float64)[None]


def _limbs(words: Words) -> Floats:
    """The signed low and high 32 bits. Sums of their products stay below 2⁵³, and so are exact."""
    halves = (words + np.uint64(1 << 31)).view("<i4").reshape(*words.shape, 2)
    return np.array([halves[..., 0] ^ np.int32(-(1 << 31)), halves[..., 1]], dtype=np.float64)
