"""The AC problem, as a linear one that follows the AC operating point round by round.

In each round the rows get their AC values at the last optimum, and the costs get what the rows'
gradients miss. So a point that a round leaves where it is meets the optimality conditions of the
AC problem. The rounds take place inside one interior-point path, each from a warm start.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccopf_agents.errors import NoAcSolutionError
from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.problem.ac.curvature import Curvature
from ccopf_agents.problem.ac.flow import AcFlow
from ccopf_agents.problem.ac.rounds import Rounds, typical_prices
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.driver import COLD, Refiner, Revision
from ccopf_agents.problem.limits.linear_flow import LinearFlow
from ccopf_agents.problem.limits.refiner import VIOLATED, LimitRefiner
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Draft, Program
from ccopf_agents.problem.row_keys import CURVATURE, SUPPLY
from ccopf_agents.solvers.subproblem import Point, Stop


class AcRefiner(Refiner[Program]):
    """The problem is DLPF's until that has a rough optimum within its limits."""

    def __init__(
        self,
        party: Party,
        balances: Balances,
        linear: LinearFlow,
        limits: LimitRefiner,
        build: Callable[[], Program],
    ) -> None:
        self._party, self._limits, self._build, self._rounds = party, limits, build, Rounds(party)
        self._flow = AcFlow(party, balances, linear, self._rounds)
        self._curvature = Curvature(party, balances.formulation.federation.periods)

    def extend(self, draft: Draft) -> None:
        """Supply covers the losses. Costs gain what the limit rows miss, and a curvature."""
        ports, flow, losses = draft.ports, self._flow, self._flow.losses
        by_port = ports.by_port(losses.by_equation)
        draft.rows[SUPPLY] = draft.rows[SUPPLY].plus(by_port, losses.fixed_mw.ravel())
        by_injection, by_share = flow.missed
        draft.output_cost = ports.by_port(by_injection[:, None]).T + ports.answer_rhs.T @ by_share
        self._curvature.extend(draft, flow.rhs_offset)

    def look(self, point: Point[Program]) -> None:
        has_begun = self._rounds.count
        if has_begun or not self._party.total("violations", self._limits.vote(point))[VIOLATED]:
            self._take_round(point, is_mending=False)

    def refine(self, point: Point[Program], votes: Arrays) -> Revision | None:
        if not self._rounds.count:
            return None
        self._flow.follow_rows()
        return None if self._rounds.has_settled else Revision(self._rounds.cold_weight)

    def reconsider(self, point: Point[Program]) -> Revision | None:
        """A linear problem with no solution proves nothing: the next may have one."""
        if point.stop is not Stop.INFEASIBLE or not self._rounds.may_mend():
            return None
        try:
            self._take_round(replace(point, y=np.zeros_like(point.y), error=1.0), is_mending=True)
        except NoAcSolutionError:
            # A point that heeds nothing but the broken limits may be extreme. They are the cause.
            if self._rounds.count == 1:
                raise
            return None
        return COLD

    def _take_round(self, point: Point[Program], *, is_mending: bool) -> None:
        """While mending there are no prices, so the costs keep their charges and curvature."""
        self._party.begin_step("linearise")
        flow, rounds, program = self._flow, self._rounds, point.program
        rounds.begin(point.error)
        rows_before, costs_before = _residuals(program, point.x, point.y)
        offset_before, charge_before = flow.rhs_offset, self._charge(point)
        price = typical_prices(point.y, program.period)

        self._limits.flow = flow
        flow.move_to(point, price, is_mending=is_mending)
        if is_mending:
            self._curvature.skip()
        else:
            step, charge = offset_before - flow.rhs_offset, self._charge(point) - charge_before
            self._curvature.learn(point, step, charge, price)

        # The curvature's rows now count from x, so they have nothing to charge there.
        is_real = ~point.rows(CURVATURE)
        rows, costs = _residuals(self._build(), point.x, point.y * is_real)
        devices = program.ports.variables
        scale = (abs(devices.output).T @ np.tile(price, len(devices.ports))).clip(price.min())
        rounds.judge(
            (rows - rows_before)[is_real],
            program.is_balance[is_real],
            program.period[is_real],
            0.0 if is_mending else (np.abs(costs - costs_before) / scale).max(initial=0.0),
        )
        self.wanted_error = rounds.wanted_error
        self._party.begin_step("solve")

    def _charge(self, point: Point[Program]) -> Floats:
        flow = self._limits.flow
        return flow.congestion_charge(point) + flow.loss_charge(point)


def _residuals(program: Program, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The coupling rows' values, and the devices' marginal costs net of their prices."""
    program.linearise(x, y)
    costs = program.hessian_times(x) + program.linear + program.coupling_transposed(y)
    return program.coupling(x) - program.bound, program.values(costs)
