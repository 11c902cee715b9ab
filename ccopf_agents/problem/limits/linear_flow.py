"""A party's limits under `dc` or `dlpf`. Each owner checks them on states that only it can read."""

from collections.abc import Sequence

import numpy as np

from ccopf_agents.errors import CcopfError, InfeasibleError, Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.result import LimitedValues, RegionResult
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.limits.in_force import Gradients
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import Program
from ccopf_agents.problem.row_keys import LIMITS
from ccopf_agents.solvers.subproblem import Point


class LinearFlow:
    """A `Flow` whose origin is no injection at all."""

    def __init__(self, party: Party, formulation: Formulation, error_states: Floats) -> None:
        """`error_states` are the local states under `Formulation.error_rhs`."""
        self._party, self.error_states = party, error_states
        region, federation = formulation.region, formulation.federation
        self.limits = limits = Limits(
            region, federation, party.network, error_states, party.private_random()
        )
        self.width = np.tile(limits.ceiling - limits.floor, 2)
        """Per own side: the distance between the bounds of its limit."""
        nothing = np.zeros((len(self.width), federation.periods))
        party.in_force.shape = nothing.shape
        self.rhs_offset = formulation.fixed_rhs
        self.answers_at_origin = nothing, np.zeros_like(self.rhs_offset)
        self.curves: MarginCurves | None = None
        if formulation.has_share_variables and limits.answer_states is not None:
            answers = limits.sides(limits.answer_states)
            self.curves = MarginCurves(limits.margins(), federation, answers)
            self.room = np.append(-limits.floor, limits.ceiling)[:, None] + nothing
        else:
            self.room = np.vstack([-limits.lower, limits.upper])
        self._point: Point[Program] | None = None
        self._answer_states: Floats | None = None

    def states(self, point: Point[Program]) -> Floats:
        """State × period. All parties call this; it sends nothing for the same point again."""
        if point is not self._point:
            ports, outputs = point.program.ports, point.program.outputs(point.x)
            rhs = [self.rhs_offset + ports.injected_rhs(outputs)]
            if self.curves:
                rhs.append(ports.answer_rhs @ outputs / self.curves.scale_mw)
            found = self._party.states("check", np.hstack(rhs))
            self._point, self._states = point, found[:, : ports.periods]
            if self.curves:
                self._answer_states = found[:, ports.periods :]
                self.curves.answers = self.limits.sides(self._answer_states)
        return self._states

    def excess(self, point: Point[Program]) -> Floats:
        excess = self.limits.sides(self.states(point)) - self.room
        if self.curves:
            return self.curves.with_margins(excess, self.width, self._party.in_force.own)
        return excess

    def gradients(self) -> Gradients:
        rows = self._party.in_force
        return Gradients(rows, rows.by_equation, rows.limit)

    def congestion_charge(self, point: Point[Program]) -> Floats:
        return self.gradients().charge(point.prices(LIMITS))

    def loss_charge(self, point: Point[Program]) -> float:
        return 0.0

    def describe(self, multipliers: Floats) -> dict[str, LimitedValues]:
        return self.limits.describe(self._states, multipliers, self._answer_states)

    def completed(self, result: RegionResult, point: Point[Program]) -> RegionResult:
        return result

    def failure(self, shortfalls: Sequence[Shortfall]) -> CcopfError:
        return InfeasibleError(shortfalls)
