"""Which form a party gives its margins, and when it changes that form.

Tangents are quick and exact, and come first. On a curve with kinks or dents they may stall, or end
at a poor local optimum. Polygons then take over. Their centres start at the proportional shares,
and move only to optima that meet every limit, so no step gives up a schedule that was possible.
"""

from dataclasses import replace

import numpy as np

from ccopf_agents.devices.generators.chosen_shares import ChosenShares
from ccopf_agents.model.arrays import Floats
from ccopf_agents.problem.driver import COLD, Refiner, Revision
from ccopf_agents.problem.formulation import GENERATORS
from ccopf_agents.problem.limits.refiner import LimitRefiner
from ccopf_agents.problem.margins.curves import MarginCurves
from ccopf_agents.problem.margins.polygons import Polygons
from ccopf_agents.problem.margins.tangents import Tangents
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import DEVICES, CurvedTerms, Draft, Program
from ccopf_agents.problem.row_keys import ANSWERS, LIMITS
from ccopf_agents.solvers.subproblem import Point, Stop

_MARGINS = "margins"
_ROUNDING_MW = 1e-6
_IDLE = 1e-7
"""A row binds if its multiplier is over this part of the largest."""
_NEAR_EDGES = 2.5
_MOST_MOVES = 8
"""For a lower cost. Centres go on moving while a polygon lets its limit break."""
_MOST_UNSAFE_MOVES = 40
_MOST_MOVES_TO_MEND = 3


class MarginRefiner(Refiner[Program]):
    """All parties change their form together."""

    def __init__(self, party: Party, limits: LimitRefiner) -> None:
        self._party, self._limits = party, limits
        self._proportional = self._curves.answers
        """The answers under those shares, as own side × period."""
        self._centres: Floats | None = None
        self._moves = self._moves_to_mend = 0

    def extend(self, draft: Draft) -> None:
        """Each limit row gains its margin m(u), and a second row: Σ share·effect = u."""
        flow, own = self._limits.flow, self._variables()
        gradients = flow.gradients()
        on_parts = np.zeros((len(gradients.vector), len(own.ports)))
        bound = -gradients.left_of(*flow.answers_at_origin)
        on_parts[own.own_rows[:, None], own.port] = -own.signs
        bound[own.own_rows] += own.origin_mw
        draft.variables[_MARGINS] = own
        draft.curved.append(CurvedTerms(LIMITS, own.own_rows, _MARGINS, own.port, own.tangent))
        draft.rows[ANSWERS] = replace(
            draft.rows[LIMITS],
            keys=self._party.in_force.keys(ANSWERS),
            terms={DEVICES: gradients.by_share(draft.ports), _MARGINS: on_parts},
            own_bound=bound,
            is_equality=True,
        )

    def reconsider(self, point: Point[Program]) -> Revision | None:
        """Another form, if it might meet limits that this one could not, or if any party doubts."""
        if point.stop is Stop.INFEASIBLE:
            self._moves_to_mend += 1
            if self._moves_to_mend > _MOST_MOVES_TO_MEND:
                return None
            self._limits.flow.excess(point)
        else:
            vote = {"variables_added": np.array(self._doubts(point))}
            if not self._party.total("loosen", vote)["variables_added"]:
                return None
        self._centres = self._proportional if self._centres is None else self._curves.answers
        self._moves += 1
        return COLD

    @property
    def _curves(self) -> MarginCurves:
        assert self._limits.flow.curves
        return self._limits.flow.curves

    def _variables(self) -> Tangents | Polygons:
        if self._centres is None:
            return Tangents(self._curves, self._party.in_force)
        return Polygons(self._curves, self._party.in_force, self._centres)

    def _doubts(self, optimum: Point[Program]) -> bool:
        own, curves = self._variables(), self._curves
        prices, idle = optimum.prices(LIMITS)[own.own_rows], _IDLE * np.abs(optimum.y).max()
        if isinstance(own, Polygons):
            is_unsafe = (own.surplus_mw() < -_ROUNDING_MW).any()
            is_coarse = ((own.edges_out() > _NEAR_EDGES) & (prices > idle)).any()
            most_moves = _MOST_UNSAFE_MOVES if is_unsafe else _MOST_MOVES
            return bool(is_unsafe or is_coarse) and self._moves < most_moves
        # By weak duality, proportional shares cost more by at least the parties' sum of this.
        units = optimum.program.ports.blocks[GENERATORS].variables
        assert isinstance(units, ChosenShares)
        now, then = curves.answers[own.where], self._proportional[own.where]
        risen_mw = curves.at(*own.where, then)[0] - curves.at(*own.where, now)[0]
        moved_mw = (then - now) * curves.scale_mw[own.where[1]]
        by_limits = prices @ risen_mw - optimum.prices(ANSWERS)[own.own_rows] @ moved_mw
        return bool(units.least_saving(optimum.z) + by_limits < -idle)


class TangentMargins(MarginRefiner):
    """For a solve whose shares need only be good."""

    def reconsider(self, point: Point[Program]) -> None:
        return None
