"""The masked program in the form that the interior-point method takes, block by block."""

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm

from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.problem.coupling_rows import rows_to_add
from ccopf_agents.protocols.te.masked_program import MaskedProgram
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import factor_lower, solve_lower
from ccopf_agents.solvers.share import Revision

_WORST_LIMITS = 40


class BlockShare:
    """Factors each ISO's dense block on its own, and takes in limit rows as they are violated."""

    def __init__(self, program: MaskedProgram) -> None:
        self._program = program
        self.hessian_times, self.local = program.hessian_times, program.local
        self.linear = program.joined("linear")
        self.lower, self.upper = program.joined("lower"), program.joined("upper")
        self._row_ends = np.cumsum([len(block.lower) for block, _ in program.parts])[:-1]

        self._in_force = np.zeros((2, *program.upper.shape), dtype=bool)
        """Lower and upper side × family × period."""
        self._side = self._family = self._period = np.zeros(0, dtype=np.int64)
        self._rows = np.zeros((0, len(self.linear)))
        balances = self._in_force.copy()
        balances[1, : program.balances] = True
        self._add_rows(balances)

    def linearise(self, x: Floats, y: Floats) -> None:
        """Every row is linear."""

    def local_transposed(self, z: Floats) -> Floats:
        by_block = zip(self._program.parts, np.split(z, self._row_ends), strict=False)
        return np.concatenate([[], *(own_z @ block.rows for (block, _), own_z in by_block)])

    def coupling(self, x: Floats) -> Floats:
        return self._rows @ x

    def coupling_bound(self) -> Floats:
        where = self._family, self._period
        return np.where(self._side, self._program.upper[where], -self._program.lower[where])

    def coupling_transposed(self, y: Floats) -> Floats:
        return y @ self._rows

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        self._factors = []
        roots = np.split(np.sqrt(row_weights), self._row_ends)
        for (block, span), root in zip(self._program.parts, roots, strict=False):
            weighted = (root[:, None] * block.rows).T
            matrix = dsyrk(1.0, weighted, beta=cost_weight, c=block.hessian.T, lower=True)
            np.fill_diagonal(matrix, matrix.diagonal() + shift)
            self._factors.append((factor_lower(matrix), span))

    def solve(self, rhs: Floats) -> Floats:
        return np.concatenate([[], *(solve_lower(f, rhs[span]) for f, span in self._factors)])

    def schur(self) -> Band:
        total = np.zeros((len(self._rows), len(self._rows)), order="F")
        for factor, span in self._factors:
            half = dtrsm(1.0, factor, self._rows[:, span].T, lower=True)
            total = dsyrk(1.0, half, beta=1.0, c=total, trans=True, lower=True, overwrite_c=True)
        return Band([total], [])

    def widen(self) -> None:
        """There is one group."""

    def tighten(self, x: Floats, y: Floats, error: float, fading: Bools) -> Revision | None:
        program, first = self._program, self._program.balances
        values, lower, upper = (
            program.coupling_values(x)[first:],
            program.lower[first:],
            program.upper[first:],
        )
        added = np.zeros_like(self._in_force)
        added[:, first:] = rows_to_add(
            np.vstack([lower - values, values - upper]),
            np.tile((upper - lower)[:, 0], 2),
            np.vstack(list(self._in_force[:, first:])),
            _WORST_LIMITS,
        ).reshape(2, *values.shape)
        self._add_rows(added)
        return Revision(x) if added.any() else None

    def reconsider(self, y: Floats, z: Floats) -> bool:
        return False

    def loosen(self, x: Floats, y: Floats) -> bool:
        return False

    def by_family(self, by_row: Floats, *, signed: bool) -> Floats:
        """Family × period. If `signed`, lower sides count as negative."""
        spread = np.zeros_like(self._program.upper)
        values = np.where(self._side | (not signed), by_row, -by_row)
        np.add.at(spread, (self._family, self._period), values)
        return spread

    def _add_rows(self, added: Bools) -> None:
        self._in_force |= added
        side, family, period = np.nonzero(added)
        rows = (2.0 * side - 1)[:, None] * self._program.coupling_rows(family, period)
        self._rows = np.vstack([self._rows, rows])
        self._side = np.concatenate([self._side, side])
        self._family = np.concatenate([self._family, family])
        self._period = np.concatenate([self._period, period])
        self.is_balance: Bools = self._family < self._program.balances
        self.is_equality = self.is_balance & np.isfinite(self._program.lower[self._family, 0])
        self.groups = [np.arange(len(self._family))]
