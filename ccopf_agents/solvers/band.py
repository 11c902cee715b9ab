"""Symmetric block-tridiagonal matrices: a block for each group of rows, and a join to the next."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from ccopf_agents.errors import SolverError
from ccopf_agents.model.arrays import Floats
from ccopf_agents.solvers.cholesky import LIFTS, NOT_DEFINITE, packed, unpacked


class Band(NamedTuple):
    blocks: list[NDArray[Any]]
    """Lower triangles; what is above the diagonal is not read."""
    joins: list[NDArray[Any]]
    """Rows of the next group × rows of this one."""

    def packed(self) -> NDArray[Any]:
        """All triangles, and then all joins."""
        return np.concatenate([packed(self.blocks), *self.joins], axis=None)

    @classmethod
    def unpacked(cls, values: NDArray[Any], sizes: Sequence[int]) -> Band:
        joins, start = [], sum(size * (size + 1) // 2 for size in sizes)
        for earlier, later in pairwise(sizes):
            joins.append(values[start : start + later * earlier].reshape(later, earlier))
            start += later * earlier
        return cls(list(unpacked(values, sizes)), joins)

    @classmethod
    def zeros(cls, sizes: Sequence[int]) -> Band:
        joins = [np.zeros((later, earlier)) for earlier, later in pairwise(sizes)]
        return cls([np.zeros((size, size)) for size in sizes], joins)

    def add(self, other: Band) -> Band:
        """In place."""
        for own, added in zip(self.blocks + self.joins, other.blocks + other.joins, strict=True):
            own += added
        return self

    def diagonal(self) -> Floats:
        return np.concatenate([block.diagonal() for block in self.blocks])


class BandFactor:
    """The Cholesky factor. The diagonal is raised no more than rounding makes necessary."""

    def __init__(self, band: Band) -> None:
        if not any(self._factor(band, lift) for lift in LIFTS):
            raise SolverError(NOT_DEFINITE)
        self._ends = np.cumsum([len(block) for block in band.blocks])[:-1]

    def solve(self, rhs: Floats) -> Floats:
        parts = np.split(rhs, self._ends)
        for n, factor in enumerate(self._blocks):
            left = parts[n] - self._joins[n - 1] @ parts[n - 1] if n else parts[n]
            parts[n] = dtrsv(factor, left, lower=True)
        for n, factor in reversed(list(enumerate(self._blocks))):
            left = parts[n] - parts[n + 1] @ self._joins[n] if n < len(self._joins) else parts[n]
            parts[n] = dtrsv(factor, left, lower=True, trans=True)
        return np.concatenate(parts)

    def _factor(self, band: Band, lift: float) -> bool:
        self._blocks: list[Floats] = []
        self._joins: list[Floats] = []
        for n, block in enumerate(band.blocks):
            left = np.array(block, order="F")
            np.fill_diagonal(left, left.diagonal() * (1 + lift))
            if n:
                join = dtrsm(1.0, self._blocks[-1], band.joins[n - 1], side=1, lower=1, trans_a=1)
                left = dsyrk(-1.0, join, beta=1.0, c=left, lower=True, overwrite_c=True)
                self._joins.append(join)
            factor, failed = dpotrf(left, lower=True, clean=False, overwrite_a=True)
            if failed:
                return False
            self._blocks.append(factor)
        return True
