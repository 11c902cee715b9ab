"""Off-the-shelf solvers, behind one form of quadratic program."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ccopf_agents.errors import InputError, SolverError
from ccopf_agents.model.arrays import Floats

type Matrix = Floats | sparse.csr_array

FEASIBLE_MW = 2e-5
_SAME_COST = 1e-6
_ROUNDED_PRICE = 1e-4
"""Solvers that regularise shift prices by up to this part, and the cost by its square."""
_FAR_MW = 1e3
"""A slack counts as no more than this, or rounding in a multiplier would look like a gap."""

# Their defaults stop near 1e-6 to 1e-8, short of what a run promises.
_TIGHT_SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    "daqp": {"primal_tol": 1e-8, "iter_limit": 1_000_000},
    "osqp": {"eps_abs": 1e-8, "eps_rel": 1e-9, "max_iter": 200_000},
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-9},
    "piqp": {
        "eps_abs": 1e-8,
        "eps_rel": 1e-12,
        "eps_duality_gap_abs": 1e-11,
        "eps_duality_gap_rel": 1e-11,
    },
}


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise ½ xᵀ·hessian·x + linear·x with lower ≤ rows·x ≤ upper; bounds may be infinite."""

    hessian: Matrix
    linear: Floats
    rows: Matrix
    lower: Floats
    upper: Floats
    x_bounds: tuple[Floats, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    multipliers: Floats
    """Per row: positive at its upper bound, negative at its lower."""


class NoOptimumError(Exception):
    """The solver gave up. Whether the program is infeasible is for the caller to find out."""


def checked(program: QuadraticProgram, optimum: Optimum) -> Optimum:
    """Some solvers call a point optimal that is only within their own loose tolerance."""
    x, values = optimum.x, program.rows @ optimum.x
    x_lower, x_upper = program.x_bounds or (x, x)
    sides = program.lower - values, values - program.upper, x_lower - x, x - x_upper
    excess = max(side.max(initial=0.0) for side in sides)
    if not excess <= FEASIBLE_MW:
        raise NoOptimumError(f"its answer breaks a limit by {excess:.2g} MW")
    # The duality gap: what the cost could still fall by, at these multipliers.
    curved = program.hessian @ x
    by_bound = -(curved + program.linear + program.rows.T @ optimum.multipliers)
    by_bound[np.abs(by_bound) < _ROUNDED_PRICE * np.abs(curved + program.linear).max(initial=0)] = 0
    gap = _slack_cost(optimum.multipliers, values, program.lower, program.upper)
    gap += _slack_cost(by_bound, x, x_lower, x_upper)
    size = np.abs(x) @ np.abs(curved / 2 + program.linear)
    if not gap <= _SAME_COST * max(size, np.abs(program.linear).max(initial=1.0)):
        raise NoOptimumError(f"its answer may cost {gap:.2g} $/h more than the optimum")
    return optimum


def _slack_cost(multipliers: Floats, values: Floats, lower: Floats, upper: Floats) -> float:
    slack = np.where(multipliers > 0, upper - values, values - lower)
    return float(np.abs(multipliers) @ np.clip(slack, 0.0, _FAR_MW))


def check_installed(solver: str, built_in: tuple[str, ...] = ()) -> None:
    from qpsolvers import available_solvers

    if solver not in available_solvers:
        choices = ", ".join([*built_in, *sorted(available_solvers)])
        raise InputError(f"The solver {solver!r} is not installed. Choose one of: {choices}.")


def solve_with_qpsolvers(program: QuadraticProgram, solver: str) -> Optimum:
    import qpsolvers

    wants_sparse = solver not in qpsolvers.dense_solvers or (
        solver in qpsolvers.sparse_solvers and sparse.issparse(program.rows)
    )

    def stacked(*parts: Matrix) -> Any:
        if wants_sparse:
            return sparse.csc_matrix(sparse.vstack([sparse.csr_array(part) for part in parts]))
        return np.vstack([p if isinstance(p, np.ndarray) else p.toarray() for p in parts])

    rows, lower, upper = program.rows, program.lower, program.upper
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    one_sided = stacked(rows[above], -rows[below]), np.concatenate([upper[above], -lower[below]])
    problem = qpsolvers.Problem(
        stacked(program.hessian),
        program.linear,
        *(one_sided if above.any() or below.any() else (None, None)),
        *((stacked(rows[equal]), upper[equal]) if equal.any() else (None, None)),
        *(program.x_bounds or ()),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They repeat what `found` says.
        try:
            found: Any = qpsolvers.solve_problem(problem, solver, **_TIGHT_SETTINGS.get(solver, {}))
        except qpsolvers.QPError as error:
            raise NoOptimumError(str(error)) from error
    if not found.found:
        raise NoOptimumError("it reported no solution")
    multipliers = np.zeros(len(lower))
    if problem.G is not None:
        multipliers[above] += found.z[: above.sum()]
        multipliers[below] -= found.z[above.sum() :]
    if equal.any():
        multipliers[equal] = found.y
    return checked(program, Optimum(found.x, multipliers))


def solve_with_sparse_piqp(program: QuadraticProgram) -> Optimum:
    """PIQP without qpsolvers, which would double every two-sided row and load all solvers."""
    import piqp

    solver = piqp.SparseSolver()
    for name, value in _TIGHT_SETTINGS["piqp"].items():
        setattr(solver.settings, name, value)
    rows, lower, upper = program.rows, program.lower, program.upper
    equal = lower == upper
    solver.setup(
        sparse.csc_matrix(program.hessian),
        program.linear,
        sparse.csc_matrix(rows[equal]),
        upper[equal],
        sparse.csc_matrix(rows[~equal]),
        lower[~equal],
        upper[~equal],
        *(program.x_bounds or ()),
    )
    status = solver.solve()
    if status != piqp.PIQP_SOLVED:
        raise NoOptimumError(status.name)
    multipliers = np.empty(len(lower))
    multipliers[equal] = solver.result.y
    multipliers[~equal] = solver.result.z_u - solver.result.z_l
    return checked(program, Optimum(np.array(solver.result.x), multipliers))


def least_overruns(program: QuadraticProgram, weights: Floats) -> tuple[Floats, Floats]:
    """The x that breaks the last rows least, and how far above (or below) their bounds they go.

    There is one weight for each of those rows. The other rows and the variables' bounds hold.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, variables = len(weights), len(program.linear)
    stretch = sparse.eye_array(len(program.lower), count, k=count - len(program.lower))
    lower, upper = program.x_bounds or (np.full(variables, -np.inf), np.full(variables, np.inf))
    found = milp(
        np.concatenate([np.zeros(variables), weights, weights]),
        constraints=LinearConstraint(
            sparse.hstack([program.rows, -stretch, stretch]), program.lower, program.upper
        ),
        bounds=Bounds(np.append(lower, [0] * 2 * count), np.append(upper, [np.inf] * 2 * count)),
    )
    if not found.success:
        raise SolverError(f"HiGHS could not tell whether the study is feasible: {found.message}")
    above, below = found.x[variables:].reshape(2, -1)
    return found.x[:variables], above - below
