"""The masked program with only the limit rows that have been violated, for the block solver."""

from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv

from ccopf_agents.model.arrays import Arrays, Bools, Floats, Ints
from ccopf_agents.problem.driver import Refiner, Revision
from ccopf_agents.problem.limits.refiner import VIOLATED
from ccopf_agents.problem.limits.selection import rows_to_add
from ccopf_agents.protocols.te.masked_program import MaskedProgram
from ccopf_agents.solvers.band import Band
from ccopf_agents.solvers.cholesky import factor_lower
from ccopf_agents.solvers.subproblem import Keys, Point

_WORST_LIMITS = 40


class MaskedSubproblem:
    """A `Subproblem` that factors each ISO's dense block on its own.

    It holds all local rows. Adding ramps only when violated costs as much in steps as it saves.
    """

    finest_mw = 1e-3  # A mask spreads each row's weight over the whole block.

    def __init__(self, program: MaskedProgram, in_force: Bools) -> None:
        """`in_force` is lower and upper side × family × period."""
        self._program = program
        self.hessian_times, self.local = program.hessian_times, program.local
        self.linear = program.joined("linear")
        self.lower, self.upper = program.joined("lower"), program.joined("upper")
        ends = accumulate((len(block.lower) for block, _ in program.parts), initial=0)
        self._row_spans = [slice(*span) for span in pairwise(ends)]

        is_upper, family, period = np.nonzero(in_force)
        self._where, self._sign = (family, period), 2 * is_upper - 1
        keys = program.keys[self._where]
        keys["side"] = self._sign
        self.keys = Keys(np.arange(len(self.linear)), np.arange(len(self.lower)), keys)
        self._rows = self._sign[:, None] * program.coupling_rows(family, period)
        lower, upper = program.lower[self._where], program.upper[self._where]
        self.bound = np.where(is_upper, upper, -lower)
        self.is_balance: Bools = family < program.balances
        self.is_equality = self.is_balance & np.isfinite(lower)

    def entry(self) -> Floats:
        return np.zeros_like(self.linear)

    def linearise(self, x: Floats, y: Floats) -> None:
        """Every row is linear."""

    def local_transposed(self, z: Floats) -> Floats:
        by_block = zip(self._program.parts, self._row_spans, strict=True)
        return np.concatenate([[], *(z[rows] @ block.rows for (block, _), rows in by_block)])

    def coupling(self, x: Floats) -> Floats:
        return np.asarray(self._rows @ x)

    def coupling_transposed(self, y: Floats) -> Floats:
        return np.asarray(y @ self._rows)

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        self._factors = []
        roots = np.sqrt(row_weights)
        for (block, span), rows in zip(self._program.parts, self._row_spans, strict=True):
            weighted = (roots[rows, None] * block.rows).T
            matrix = dsyrk(1.0, weighted, beta=cost_weight, c=block.hessian.T, lower=True)
            np.fill_diagonal(matrix, matrix.diagonal() + shift)
            self._factors.append((factor_lower(matrix), span))

    def solve(self, rhs: Floats) -> Floats:
        """LAPACK's own solve would first copy each factor, which takes as long again."""
        x = np.empty_like(rhs)
        for factor, span in self._factors:
            x[span] = dtrsv(factor, dtrsv(factor, rhs[span], lower=True), lower=True, trans=1)
        return x

    def groups(self, widenings: int) -> list[Ints]:
        """A mask ties every period to every other, so there is one group."""
        return [np.arange(len(self.bound))]

    def schur(self, groups: list[Ints]) -> Band:
        total = np.zeros((len(self._rows), len(self._rows)), order="F")
        for factor, span in self._factors:
            half = dtrsm(1.0, factor, self._rows[:, span].T, lower=True)
            total = dsyrk(1.0, half, beta=1.0, c=total, trans=True, lower=True, overwrite_c=True)
        return Band([total], [])

    def by_family(self, by_row: Floats, *, signed: bool) -> Floats:
        """Family × period. If `signed`, lower sides count as negative."""
        spread = np.zeros_like(self._program.upper)
        np.add.at(spread, self._where, self._sign * by_row if signed else by_row)
        return spread


class MaskedLimits(Refiner[MaskedSubproblem]):
    """Each ISO has every limit in its copy, and so sees by itself which are violated."""

    def __init__(self, program: MaskedProgram) -> None:
        self._program, self._limits = program, slice(program.balances, None)
        self._in_force = np.zeros((2, *program.upper.shape), dtype=bool)
        self._in_force[1, : program.balances] = True

    def subproblem(self) -> MaskedSubproblem:
        return MaskedSubproblem(self._program, self._in_force)

    def vote(self, point: Point[MaskedSubproblem]) -> Arrays:
        program, limits = self._program, self._limits
        values = program.coupling_values(point.x)[limits]
        lower, upper = program.lower[limits], program.upper[limits]
        self._added = rows_to_add(
            np.vstack([lower - values, values - upper]),
            np.tile((upper - lower)[:, 0], 2),
            np.vstack(list(self._in_force[:, limits])),
            _WORST_LIMITS,
        ).reshape(2, *values.shape)
        return {VIOLATED: np.array(self._added.any())}

    def refine(self, point: Point[MaskedSubproblem], votes: Arrays) -> Revision | None:
        self._in_force[:, self._limits] |= self._added
        return Revision() if votes[VIOLATED] else None
