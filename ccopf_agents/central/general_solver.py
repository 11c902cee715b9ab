"""An off-the-shelf solver as a `Solver`. It solves each program from nothing."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ccopf_agents.errors import SolverError
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.offers import UNLIMITED_MW
from ccopf_agents.problem.program import Program
from ccopf_agents.solvers.standard_form import (
    NoOptimumError,
    Optimum,
    QuadraticProgram,
    checked,
    least_overruns,
    solve_with_qpsolvers,
    solve_with_sparse_piqp,
)
from ccopf_agents.solvers.subproblem import Point, Stop

_BROKEN_MW = 1e-6
_BALANCE_WEIGHT = 100.0


class GeneralSolver:
    def __init__(self, name: str | None) -> None:
        """`name` is a back end of qpsolvers. By default it is PIQP, called directly."""
        self._name, self.statistics = name, {"limit_rounds": 0}
        self.errors: list[float] = []

    def load(self, program: Program, cold_weight: float | None = None) -> None:
        self._program = program

    def advance(self) -> Point[Program]:
        self.statistics["limit_rounds"] += 1
        program, problem = self._program, _standard_form(self._program)
        # Only refiners that need the block solver read z, and no row is dropped here.
        z, fading = np.zeros_like(program.lower), np.zeros_like(program.is_balance)
        optimum = _solve(problem, self._name)
        if optimum is None:
            x, overruns = least_overruns(
                problem, np.where(program.is_balance, _BALANCE_WEIGHT, 1.0)
            )
            overruns[np.abs(overruns) <= _BROKEN_MW] = 0.0
            if overruns.any():
                point = Point(Stop.INFEASIBLE, program, x, np.zeros_like(overruns), z, 1.0, fading)
                self._broken = point, overruns
                return point
            optimum = self._second_try(problem)
        y = optimum.multipliers[-len(program.bound) :]
        return Point(Stop.OPTIMAL, program, optimum.x, y, z, 0.0, fading)

    def least_infeasible(self) -> tuple[Point[Program], Floats]:
        return self._broken

    def _second_try(self, feasible: QuadraticProgram) -> Optimum:
        if self._name is None and (optimum := _solve(feasible, "clarabel")):
            return optimum
        raise SolverError(
            f"The study is feasible, but {self._name or 'piqp'} found no optimum that keeps every "
            "limit. Try another --solver, such as block."
        )


def _standard_form(program: Program) -> QuadraticProgram:
    """The local rows, and then the coupling rows. A row on one variable becomes its bound."""
    own, bound = program.variables, program.bound
    first = own.rows.indptr[:-1]
    is_bound = np.diff(own.rows.indptr) == 1
    is_bound[is_bound] = own.rows.data[first[is_bound]] == 1
    x_lower, x_upper = np.full(len(own.linear), -np.inf), np.full(len(own.linear), np.inf)
    np.maximum.at(x_lower, own.rows.indices[first[is_bound]], own.lower[is_bound])
    np.minimum.at(x_upper, own.rows.indices[first[is_bound]], own.upper[is_bound])
    # Its cost keeps such a variable finite, and bounds this wide upset some solvers.
    is_free = (own.curvature > 0) & (x_lower <= -UNLIMITED_MW) & (x_upper >= UNLIMITED_MW)
    x_lower[is_free], x_upper[is_free] = -np.inf, np.inf
    return QuadraticProgram(
        hessian=program.hessian,
        linear=program.linear,
        rows=sparse.vstack([own.rows[~is_bound], program.coupling_matrix()], format="csr"),
        lower=np.append(own.lower[~is_bound], np.where(program.is_equality, bound, -np.inf)),
        upper=np.append(own.upper[~is_bound], bound),
        x_bounds=(x_lower, x_upper),
    )


def _solve(problem: QuadraticProgram, solver: str | None) -> Optimum | None:
    with suppress(NoOptimumError):
        if not len(problem.linear):  # Nothing can move, and solvers refuse an empty program.
            nothing: Floats = np.zeros(len(problem.lower))
            return checked(problem, Optimum(problem.linear, nothing))
        if solver is None:
            return solve_with_sparse_piqp(problem)
        return solve_with_qpsolvers(problem, solver)
    return None
