"""The AC network model: limit rows and losses that are exact at the last operating point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccopf_agents.errors import CcopfError, Shortfall
from ccopf_agents.model.arrays import Floats, Ints, origins
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.problem.ac import failures
from ccopf_agents.problem.ac.equations import AcEquations
from ccopf_agents.problem.ac.limits import AcLimits
from ccopf_agents.problem.ac.losses import Losses
from ccopf_agents.problem.ac.operating_point import OperatingPoint
from ccopf_agents.problem.ac.rounds import Rounds
from ccopf_agents.problem.ac.sweeps import Accuracy
from ccopf_agents.problem.balances import Balances
from ccopf_agents.problem.limits.in_force import Gradients
from ccopf_agents.problem.limits.linear_flow import LinearFlow
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.row_keys import ANSWERS, LIMITS, SUPPLY
from ccopf_agents.solvers.subproblem import Point

_NEAR = Accuracy(0.03)


class AcFlow:
    """A `Flow`. Each row has a gradient of its own, which is only near the AC one.

    An exact one would take sweeps for each row. But one sweep per period finds the true charge of
    all limits together, at their prices, and what the rows miss of it goes into the costs.
    """

    def __init__(
        self, party: Party, balances: Balances, linear: LinearFlow, rounds: Rounds
    ) -> None:
        self._party, self._linear, self._rounds = party, linear, rounds
        self._formulation = own = balances.formulation
        self._equations = AcEquations(own.region, own.network)
        self._limits = AcLimits(own, linear.limits, linear.error_states)
        self.losses = Losses(balances, self._equations, party)
        self.missed = np.zeros((2, *own.fixed_rhs.shape))
        """(Injection, share) × equation × period: the limits' true charge less their rows'."""
        self.room, self.answers_at_origin = linear.room, linear.answers_at_origin
        self.rhs_offset, self.curves = np.zeros_like(own.fixed_rhs), linear.curves
        self._keys, self._by_row = party.in_force.keys(LIMITS)[:0], party.in_force.by_equation[:0]

    def move_to(self, point: Point[Program], price: Floats, *, is_mending: bool) -> None:
        """Linearise at the point's schedule. `price` is typical of each period."""
        self._take_rows()
        self._find_flow(point)
        self._measure_limits(point, is_mending=is_mending)
        self._find_charges(None if is_mending else point, price)
        self.losses.linearise(self._flow, self.rhs_offset)

    def follow_rows(self) -> None:
        """Find gradients for the rows that have come into force. All parties call this."""
        self._find_gradients(self._take_rows())

    def excess(self, point: Point[Program]) -> Floats:
        return self._excess

    def gradients(self) -> Gradients:
        return Gradients(self._party.in_force, self._by_row, np.arange(len(self._by_row)))

    def congestion_charge(self, point: Point[Program]) -> Floats:
        return np.asarray(self.gradients().charge(point.prices(LIMITS)) + self.missed[0])

    def loss_charge(self, point: Point[Program]) -> Floats:
        return self.losses.charge(point.prices(SUPPLY))

    def describe(self, multipliers: Floats) -> dict[str, LimitedValues]:
        return self._limits.describe(multipliers)

    def completed(self, result: RegionResult, point: Point[Program]) -> RegionResult:
        branches = len(self._formulation.region.branches)
        return replace(
            result,
            statistics={**result.statistics, "ac_rounds": self._rounds.count},
            loss_price=0.0 - self._party.network.active.T @ self.loss_charge(point),
            arriving_mw=self._flow.values.value[branches : 2 * branches],
            losses_mw=self.losses.of_buses_mw(self._flow).sum(axis=0),
        )

    def failure(self, shortfalls: Sequence[Shortfall]) -> CcopfError:
        return failures.limits_broken(shortfalls)

    def _take_rows(self) -> Ints:
        """Keep the gradients of the rows that stay. Returns the new rows, which get DLPF's."""
        rows = self._party.in_force
        keys, by_row = rows.keys(LIMITS), rows.by_equation[rows.limit]
        origin = origins(self._keys, keys)
        by_row[origin >= 0] = self._by_row[origin[origin >= 0]]
        self._keys, self._by_row = keys, by_row
        return np.flatnonzero(origin < 0)

    def _find_flow(self, point: Point[Program]) -> None:
        own, party, program = self._formulation, self._party, point.program
        fixed = own.fixed_rhs - own.network.constant[:, None]
        injected, guess = fixed + program.ports.injected_rhs(program.outputs(point.x)), None
        if self._rounds.count == 1:
            guess = self._linear.states(point)
            injected += self.losses.spread(OperatingPoint(self._equations, party, guess))
            unloaded = party.states("flow", own.network.constant[:, None]).repeat(len(guess.T), 1)
            self._flow = OperatingPoint(self._equations, party, unloaded)
        self._flow, is_short = self._flow.toward(injected, self._rounds.flow_accuracy, guess)
        self._rounds.note_short_flows(is_short)
        self.rhs_offset = fixed - self._flow.taken

    def _measure_limits(self, point: Point[Program], *, is_mending: bool) -> None:
        limits, rounds, program = self._limits, self._rounds, point.program
        limits.move_to(self._flow)
        if accuracy := rounds.margin_accuracy(self._flow.states):
            limits.find_margins(accuracy)
        if is_mending or (accuracy and rounds.gradients_are_stale):
            self._find_gradients(np.arange(len(self._by_row)))
        if self.curves:
            self.curves = curves = limits.curves
            rhs = program.ports.answer_rhs @ program.outputs(point.x)
            limits.find_answers(rhs / curves.scale_mw, rounds.flow_accuracy)
            self.answers_at_origin = curves.answers * curves.scale_mw, rhs
        in_force = self._party.in_force.own
        self._excess = limits.curves.with_margins(-limits.room, self._linear.width, in_force)
        self.room = limits.room if self.curves else -self._excess

    def _find_gradients(self, rows: Ints) -> None:
        sides, in_force = self._limits.sides, self._party.in_force
        side, period = in_force.side[rows], in_force.period[rows]
        gradient, own = np.zeros((len(self._flow.states), len(side))), np.flatnonzero(side >= 0)
        where = sides.states[side[own]], own[:, None]
        np.add.at(gradient, where, sides.gradient[side[own], :, period[own]])
        self._by_row[rows] = self._flow.sensitivity(gradient, period, self._by_row[rows].T, _NEAR).T

    def _find_charges(self, point: Point[Program] | None, price: Floats) -> None:
        """The marginal losses and, given a point with prices, what the limit rows miss."""
        flow, losses, (zones, periods) = self._flow, self.losses, self.losses.fixed_mw.shape
        by_state, starts, by_rows = [losses.gradient(flow)], [losses.by_equation], []
        for kind, block in enumerate([LIMITS, ANSWERS]):
            if point and len(prices := point.prices(block)):
                by_rows.append(self.gradients().charge(prices))
                weights = self._party.in_force.by_own_side(prices) / price
                by_state.append(self._limits.sides.weighted(weights, len(flow.states))[:, None])
                starts.append(((by_rows[kind] + self.missed[kind]) / price)[:, None])
        gradient, start = (np.hstack(a).reshape(len(a[0]), -1) for a in (by_state, starts))
        period, accuracy = np.arange(len(start.T)) % periods, self._rounds.charge_accuracy
        found = flow.sensitivity(gradient, period, start, accuracy).reshape(len(start), -1, periods)
        losses.by_equation = found[:, :zones]
        for kind, charged in enumerate(by_rows):
            self.missed[kind] = found[:, zones + kind] * price - charged
