"""One party's share of the AC problem: a linear problem that follows the AC operating point.

In each round the rows get their AC values at the last optimum, and the costs get what the rows'
gradients miss. So a point that a round leaves where it is meets the optimality conditions of the
AC problem. The rounds take place inside one interior-point path, each from a warm start.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from ccopf_agents.errors import CcopfError, NoAcSolutionError
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.problem.ac import failures
from ccopf_agents.problem.ac.charges import Charges
from ccopf_agents.problem.ac.curvature import DIRECTIONS, Curvature
from ccopf_agents.problem.ac.equations import AcEquations
from ccopf_agents.problem.ac.limit_rows import AcLimitRows
from ccopf_agents.problem.ac.limits import AcLimits
from ccopf_agents.problem.ac.losses import Losses
from ccopf_agents.problem.ac.operating_point import OperatingPoint
from ccopf_agents.problem.ac.rounds import Rounds, typical_prices
from ccopf_agents.problem.program import Program
from ccopf_agents.solvers.share import Revision


class AcProgram(Program):
    """It is DLPF's problem until that has a rough optimum within its limits."""

    limit_rows: AcLimitRows

    def _begin(self) -> None:
        own, grid = self.formulation, self._grid
        self.limit_rows = AcLimitRows(own, self.limits, grid)
        self._equations = AcEquations(own.region, own.network)
        self._ac_limits = AcLimits(own, self.limits, self._error_states)
        self._losses = Losses(own, self._equations, grid)
        self._charges = Charges(self._losses, self.limit_rows)
        self._curvature, self._rounds = Curvature(own, grid), Rounds(grid)
        self._apart = np.zeros_like(own.fixed_rhs)
        """Equation × period: the fixed injections less those of the operating point."""

    def assemble(self) -> None:
        super().assemble()
        own, (by_injection, by_share) = self.formulation, self._charges.missed
        by_port = own.by_port(by_injection[:, None]).T + own.answer_rhs.T @ by_share
        self._weights, anchor_mw = self._curvature.pull(len(self.lower))
        self.linear = self.linear - self.local_transposed(self._weights * anchor_mw)
        self.linear[: len(own.variables.linear)] += own.variables.output.T @ by_port.ravel()

    def hessian(self) -> sparse.csr_array:
        rows = self.variables.rows
        return super().hessian() + rows.T @ sparse.diags_array(self._weights) @ rows

    def hessian_times(self, x: Floats) -> Floats:
        return super().hessian_times(x) + self.local_transposed(self._weights * self.local(x))

    def factor(self, cost_weight: float, row_weights: Floats, shift: float) -> None:
        super().factor(cost_weight, row_weights + cost_weight * self._weights, shift)

    def tighten(self, x: Floats, y: Floats, error: float, fading: Bools) -> Revision | None:
        rounds = self._rounds
        if not rounds.count:
            # No row is dropped, since the rounds keep a gradient for each by its position.
            if revision := super().tighten(x, y, error, np.zeros_like(fading)):
                return revision
        elif error > rounds.wanted_error:
            return None
        excess = self._take_round(x, y, error)
        if revision := self._bring_in(x, y, excess):
            self.limit_rows.refine(self._point, self._ac_limits.sides, only_new=True)
            self.assemble()
            return revision
        return None if rounds.has_settled else Revision(x, rounds.cold_weight)

    def loosen(self, x: Floats, y: Floats | None) -> bool:
        """A linear problem with no solution proves nothing: the next may have one."""
        if not self._rounds.count:
            self._find_states(self._devices_part(x))
        if super().loosen(x, y):
            return True
        if not self._rounds.may_mend():
            return False
        try:
            self._take_round(x, None, 1.0)
        except NoAcSolutionError:
            # A point that heeds nothing but the broken limits may be extreme. They are the cause.
            if self._rounds.count == 1:
                raise
            return False
        return True

    def infeasible(self, overruns: Floats) -> CcopfError:
        return failures.limits_broken(self._shortfalls(overruns))

    def result(
        self,
        x: Floats,
        y: Floats,
        statistics: Mapping[str, int],
        convergence: tuple[float, ...] = (),
    ) -> RegionResult:
        at_buses, branches = self.formulation.network.active.T, self.formulation.region.branches
        found = super().result(x, y, {**statistics, "ac_rounds": self._rounds.count}, convergence)
        return replace(
            found,
            congestion_price=found.congestion_price - at_buses @ self._charges.missed[0],
            loss_price=0.0 - at_buses @ self._losses.charge(self._zone_prices(y)),
            arriving_mw=self._point.values.value[len(branches) : 2 * len(branches)],
            losses_mw=self._losses.of_buses_mw(self._point).sum(axis=0),
        )

    def _take_round(self, x: Floats, y: Floats | None, error: float) -> Floats:
        """Linearise at x, and return each own limit side's excess there.

        With no multipliers, the costs keep their charges and their curvature.
        """
        self._on_step("linearise")
        own, rounds = self.formulation, self._rounds
        rounds.begin(error)
        known_y = np.zeros(len(self.is_balance)) if y is None else y
        rows_before, costs_before = self._terms_at(x, known_y)
        apart_before, charge_before = self._apart, self._rhs_price(known_y)

        outputs = own.port_outputs(self._devices_part(x))
        self._move_point(outputs)
        excess = self._touch_limits(outputs, is_mending=y is None)
        price = typical_prices(known_y, self._period)
        sides, limit_y = self._ac_limits.sides, None if y is None else y[self._first_limit :]
        self._charges.find(self._point, sides, limit_y, price, rounds.charge_accuracy)
        self._losses.touch(self._point, self._apart)
        if y is None:
            self._curvature.skip()
        else:
            charge = self._rhs_price(y) - charge_before
            self._curvature.learn(x, apart_before - self._apart, charge, price)
        self.assemble()

        # The curvature's rows now count from x, so they have nothing to charge there.
        is_real = np.ones(len(known_y), dtype=bool)
        is_real[self._first_limit - DIRECTIONS * self._periods : self._first_limit] = False
        rows, costs = self._terms_at(x, known_y * is_real)
        scale = abs(own.variables.output).T @ np.tile(price, len(own.variables.ports))
        changes = (np.abs(costs - costs_before) / scale.clip(price.min()))[
            : -DIRECTIONS * self._periods
        ]
        rounds.judge(
            (rows - rows_before)[is_real],
            self.is_balance[is_real],
            self._period[is_real],
            0.0 if y is None else changes.max(initial=0.0),
        )
        self._on_step("solve")
        return excess

    def _terms_at(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The coupling rows' values, and each variable's marginal cost net of its prices."""
        self.linearise(x, y)
        costs = self.hessian_times(x) + self.linear + self.coupling_transposed(y)
        return self.coupling(x) - self.coupling_bound(), self._devices_part(costs)

    def _move_point(self, outputs: Floats) -> None:
        own, grid, rounds = self.formulation, self._grid, self._rounds
        fixed = own.fixed_rhs - own.network.constant[:, None]
        injected, guess = fixed + own.injected_rhs(outputs), None
        if rounds.count == 1:
            guess = self.states
            injected += self._losses.spread(OperatingPoint(self._equations, grid, guess))
            unloaded = grid.states("flow", own.network.constant[:, None])
            self._point = OperatingPoint(self._equations, grid, unloaded.repeat(self._periods, 1))
        self._point, is_short = self._point.toward(injected, rounds.flow_accuracy, guess)
        rounds.note_short_flows(is_short)
        self._apart = fixed - self._point.taken

    def _touch_limits(self, outputs: Floats, *, is_mending: bool) -> Floats:
        own, limits, rows = self.formulation, self._ac_limits, self.limit_rows
        point, rounds = self._point, self._rounds
        limits.move_to(point)
        if accuracy := rounds.margin_accuracy(point.states):
            limits.find_margins(accuracy)
        if is_mending or (accuracy and rounds.gradients_are_stale):
            rows.refine(point, limits.sides, only_new=False)
        if self._curves:
            rhs, scale_mw = own.answer_rhs @ outputs, own.federation.reserve_scale_mw
            limits.find_answers(rhs / scale_mw, rounds.flow_accuracy)
            self._curves, rows.answers = limits.curves, (limits.curves.answers * scale_mw, rhs)
        excess = limits.curves.with_margins(-limits.room, self._width, rows.in_force)
        rows.room = limits.room if self._curves else -excess, self._apart
        return excess

    def _balance_rows(self) -> tuple[Floats, Floats]:
        by_port, bounds = super()._balance_rows()
        own, losses, directions = self.formulation, self._losses, self._curvature.by_equation
        supply, along = slice(losses.fixed_mw.size), slice(-DIRECTIONS * self._periods, None)
        by_port[supply] += own.by_port(losses.by_equation)
        bounds[supply] -= losses.fixed_mw.ravel()
        by_port[along] += own.by_port(directions)
        bounds[along] -= np.einsum("edt,et->dt", directions, self._apart).ravel()
        return by_port, bounds

    def _rhs_price(self, y: Floats) -> Floats:
        by_limits = super()._rhs_price(y) + self._charges.missed[0]
        return np.asarray(by_limits + self._losses.charge(self._zone_prices(y)))

    def _describe(
        self, multipliers: Floats, answer_states: Floats | None
    ) -> dict[str, LimitedValues]:
        return self._ac_limits.describe(multipliers)
