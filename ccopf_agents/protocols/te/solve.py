"""Step 4 of the paper: solve the own copy of (P1), then settle on one optimum with the others."""

from dataclasses import dataclass, field, replace

import numpy as np

from ccopf_agents.errors import SolverError
from ccopf_agents.exchange.relay import relay
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import BLOCK_SOLVER
from ccopf_agents.problem.driver import drive
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.masked_program import MaskedProgram
from ccopf_agents.protocols.te.rows_in_force import MaskedLimits, MaskedSubproblem
from ccopf_agents.solvers.interior_point import InteriorPoint
from ccopf_agents.solvers.pool import Alone
from ccopf_agents.solvers.standard_form import (
    FEASIBLE_MW,
    NoOptimumError,
    QuadraticProgram,
    solve_with_qpsolvers,
)

_SAME_COST = 1e-8


@dataclass(frozen=True, eq=False)
class MaskedSolution:
    x: Floats
    """x̄."""
    multipliers: Floats
    """Family × period; negative at a lower bound."""
    overruns: Floats
    """Family × period; all 0 unless the program is infeasible."""
    statistics: dict[str, int] = field(default_factory=dict)
    convergence: tuple[float, ...] = ()


def solve_copy(program: MaskedProgram, solver: str) -> MaskedSolution:
    if solver == BLOCK_SOLVER or not program.parts:
        return _solve_by_blocks(program)
    try:
        return _solve_whole(program, solver)
    except NoOptimumError as error:
        diagnosis = _solve_by_blocks(program)
        if diagnosis.overruns.any():
            return diagnosis
        raise SolverError(
            f"The study is feasible, but {solver} found no optimum of the masked problem "
            f"({error}). Choose another --solver, or leave it out."
        ) from error


def agree(program: MaskedProgram, own: MaskedSolution, exchanges: Exchanges) -> MaskedSolution:
    """The mean of all copies' optima, which is an optimum too, since the program is convex.

    Where units tie in cost, copies that differ in the last digit have different optima, and a
    part from each would not fit together. Every ISO checks the mean against its own copy.
    """
    peers = exchanges.peers
    verdicts = relay(peers, "verdict", {"infeasible": np.array(own.overruns.any(), np.uint8)})
    for member, verdict in verdicts.items():
        if verdict["infeasible"]:
            overruns = relay(peers, "overruns", {"overruns": own.overruns})[member]["overruns"]
            return replace(own, overruns=overruns)

    mean = exchanges.mean("optimum", {"masked_optimum": own.x, "multipliers": own.multipliers})
    x, own_cost = mean["masked_optimum"], program.cost(own.x)
    size = max(abs(own_cost), 100 * np.abs(program.joined("linear")).max(initial=1.0))
    confirmed = (
        program.worst_violation(x) <= FEASIBLE_MW
        and abs(program.cost(x) - own_cost) <= _SAME_COST * size
    )
    votes = relay(peers, "confirm", {"confirmed": np.array(confirmed, np.uint8)})
    if doubters := [member for member, vote in votes.items() if not vote["confirmed"]]:
        fix = "Choose a more accurate --solver, or leave it out"
        if exchanges.is_approximate:
            fix = "Lower `consensus.tolerance`, or choose a more accurate --solver"
        raise SolverError(
            f"The ISOs' solutions do not agree: the joint one is not a feasible optimum for "
            f"{', '.join(doubters)}. {fix}."
        )
    return replace(own, x=x, multipliers=mean["multipliers"])


def _solve_by_blocks(program: MaskedProgram) -> MaskedSolution:
    pool, limits = Alone(), MaskedLimits(program)
    solver = InteriorPoint[MaskedSubproblem](pool)
    point, overruns = drive(solver, limits.subproblem, [limits], pool.total)
    return MaskedSolution(
        point.x,
        point.program.by_family(point.y, signed=True),
        point.program.by_family(overruns, signed=False),
        {**solver.statistics, "limit_rows": int((~point.program.is_balance).sum())},
        tuple(solver.errors),
    )


def _solve_whole(program: MaskedProgram, solver: str) -> MaskedSolution:
    family, period = np.indices(program.upper.shape).reshape(2, -1)
    whole = QuadraticProgram(
        hessian=program.diagonal("hessian"),
        linear=program.joined("linear"),
        rows=np.vstack([program.coupling_rows(family, period), program.diagonal("rows")]),
        lower=np.append(program.lower, program.joined("lower")),
        upper=np.append(program.upper, program.joined("upper")),
    )
    optimum = solve_with_qpsolvers(whole, solver)
    multipliers = optimum.multipliers[: len(family)].reshape(program.upper.shape)
    return MaskedSolution(optimum.x, multipliers, np.zeros_like(multipliers))
