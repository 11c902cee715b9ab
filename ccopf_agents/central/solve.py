"""The reference: all regions' data in one process, as (P0) in the paper."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from ccopf_agents.central.alone import EachAlone
from ccopf_agents.central.split import split_result
from ccopf_agents.central.whole_grid import WholeGrid
from ccopf_agents.devices.generators.block import require_strictly_convex
from ccopf_agents.errors import InputError, SolverError
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.network import build_network
from ccopf_agents.model.offers import UNLIMITED_MW
from ccopf_agents.model.region import Region, merge_regions
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.choose import program_for
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.program import Program
from ccopf_agents.solvers import interior_point
from ccopf_agents.solvers.pool import Alone
from ccopf_agents.solvers.standard_form import (
    NoOptimumError,
    Optimum,
    QuadraticProgram,
    check_installed,
    checked,
    least_overruns,
    solve_with_qpsolvers,
    solve_with_sparse_piqp,
)

_BROKEN_MW = 1e-6
_BALANCE_WEIGHT = 100.0


def solve_central(
    federation: Federation,
    regions: Sequence[Region],
    solver: str | None = None,
    *,
    alone: bool = False,
) -> dict[str, RegionResult]:
    """Each region's part of the optimum. Limits are added as they turn out to be violated.

    With `alone`, no region exports anything net.
    """
    if federation.optimises_shares and solver not in (None, BLOCK_SOLVER):
        raise InputError(
            f"`participation: optimised` has curved constraints, which {solver} is not given. "
            "Leave out --solver."
        )
    # Other solvers start each AC round from nothing, which takes ten times as long.
    if solver is None and (federation.optimises_shares or federation.power_flow == "ac"):
        solver = BLOCK_SOLVER
    if solver not in (None, BLOCK_SOLVER):
        check_installed(solver, built_in=(BLOCK_SOLVER,))
        require_strictly_convex(solver, regions)
    merged = merge_regions(regions)
    network = build_network(merged, federation.power_flow)
    grid = WholeGrid(network, regions)
    formulate = partial(EachAlone, regions) if alone else Formulation
    make = partial(program_for(federation), merged, federation, network, grid, formulate=formulate)
    if solver == BLOCK_SOLVER:
        program = make()
        found = interior_point.solve(program, Alone())
        if found.overruns.any():
            raise program.infeasible(found.overruns)
        statistics = {"newton_steps": found.newton_steps}
        whole = program.result(found.x, found.multipliers, statistics, found.errors)
    else:
        # A round costs such a solver a whole solve, so it takes all violated limits at once.
        most = 2 * (len(merged.branches) + len(merged.buses))
        whole = _solve_in_rounds(make(most_new_limits=most), solver)
    return split_result(whole, merged, regions, federation)


def _solve_in_rounds(program: Program, solver: str | None) -> RegionResult:
    rounds = 0
    while True:
        rounds += 1
        problem, coupling = _standard_form(program), len(program.is_balance)
        optimum = _solve(problem, solver)
        if optimum is None:
            weights = np.where(program.is_balance, _BALANCE_WEIGHT, 1.0)
            x, overruns = least_overruns(problem, weights)
            overruns[np.abs(overruns) <= _BROKEN_MW] = 0.0
            if overruns.any() and program.loosen(x, None):
                continue
            if overruns.any():
                raise program.infeasible(overruns)
            optimum = _solve_feasible(problem, solver)
        y = optimum.multipliers[-coupling:]
        if not program.tighten(optimum.x, y, 0.0, np.zeros(coupling, dtype=bool)):
            return program.result(optimum.x, y, {"limit_rounds": rounds})


def _standard_form(program: Program) -> QuadraticProgram:
    """The local rows, and then the coupling rows. A row on one variable becomes its bound."""
    own, bound = program.variables, program.coupling_bound()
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
        hessian=program.hessian(),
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


def _solve_feasible(problem: QuadraticProgram, solver: str | None) -> Optimum:
    """A second try at a problem that has an optimum."""
    if solver is None and (optimum := _solve(problem, "clarabel")):
        return optimum
    raise SolverError(
        f"The study is feasible, but {solver or 'piqp'} found no optimum that keeps every limit. "
        "Try another --solver, such as block."
    )
