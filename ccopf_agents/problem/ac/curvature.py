"""The curvature of the AC problem's costs, which a linear problem lacks, as the rounds learn it.

Without it, units with linear costs would jump between their limits from round to round. Each round
shows how a step in the injections changed their charges. The last few such pairs give the curvature
in their directions (Nyström's approximation), as one coupling row each. An even pull on every
output stands in for the rest. Both charge only for a move, so they leave the optimum where it is.
"""

import numpy as np

from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.model.offers import UNLIMITED_MW, linear_offers
from ccopf_agents.problem.ac.rounds import SETTLED_PRICE
from ccopf_agents.problem.balances import supply_shortfall
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.ports import Ports
from ccopf_agents.problem.program import DEVICES, Draft, MoveCost, Program, Rows
from ccopf_agents.problem.row_keys import CURVATURE, in_each_period
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.subproblem import Point
from ccopf_agents.solvers.variables import Variables

DIRECTIONS = 4
_ROW_COST = 1e-2
"""A direction's row is scaled so that z MW on it cost ½ z² times this."""
_FIRST_PULL = 1e-4
"""Per MW, as a part of the price: what losses give at 0.005 p.u. of resistance."""
_PULL_CHANGE = 0.25, 10.0
_CAUTION = 1.5
"""A pull that is too weak costs more rounds than one that is too strong."""
_DISTINCT = 0.03
"""Pairs that differ by less than this part differ mostly by their errors."""


class Curvature:
    def __init__(self, party: Party, periods: int) -> None:
        self._party, equations = party, party.network.own_states
        self._directions = np.zeros((equations, DIRECTIONS, periods))
        """Equation × direction × period."""
        self._steps, self._charges = np.zeros((2, DIRECTIONS + 1, equations, periods))
        self._pull, self._is_paired = np.zeros(periods), False
        self._anchors: dict[str, tuple[Variables, Floats]] = {}

        most_mw = np.full((DIRECTIONS, periods), UNLIMITED_MW)
        self._moves = RampedUnits(linear_offers(-most_mw, most_mw, np.zeros(DIRECTIONS)))
        # The parties' variables add up in the row, so each is that much stiffer.
        self._moves.curvature = self._moves.curvature + _ROW_COST * len(party.names)

    def extend(self, draft: Draft, rhs_offset: Floats) -> None:
        """For each direction and period, a costly variable = direction · the move of the rhs."""
        periods, each = len(self._pull), np.eye(DIRECTIONS)
        draft.variables[CURVATURE] = self._moves
        draft.rows[CURVATURE] = Rows(
            in_each_period(CURVATURE, DIRECTIONS, periods),
            terms={
                DEVICES: draft.ports.by_port(self._directions),
                CURVATURE: -each.repeat(periods, axis=0),
            },
            own_bound=-np.einsum("edt,et->dt", self._directions, rhs_offset).ravel(),
            is_equality=True,
            is_balance=True,
            shortfall=supply_shortfall,
        )
        draft.move_cost = self._move_cost(draft.ports)

    def skip(self) -> None:
        """In place of `learn`, for a round that has no charges."""
        self._is_paired = False

    def learn(self, point: Point[Program], step: Floats, charge: Floats, price: Floats) -> None:
        """Anchor at the point. The `step` to it and the change of `charge`: equation × period."""
        squares = self._anchor_at(point)
        if not self._is_paired:
            self._pull, self._is_paired = np.maximum(self._pull, _FIRST_PULL * price), True
            return
        self._steps = np.concatenate([[step], self._steps[:-1]])
        self._charges = np.concatenate([[charge], self._charges[:-1]])
        products = self._steps.transpose(2, 0, 1) @ self._charges.transpose(2, 1, 0)
        addends = {
            "step_products": (products + products.swapaxes(1, 2)) / 2,
            "step_squares": squares,
        }

        def decide(totals: Arrays) -> Arrays:
            gram, step_mw = totals["step_products"], np.sqrt(totals["step_squares"]).clip(1e-9)
            foreseen = (gram[:, :1, 1:] @ _inverse_root(gram[:, 1:, 1:]))[:, 0] ** 2
            pull = _CAUTION * np.abs(gram[:, 0, 0] - foreseen.sum(axis=1)) / step_mw**2
            # Where cost hardly matters, as at a price of 0, only the pull keeps outputs still.
            pull = pull.clip(price * np.minimum(0.3 * SETTLED_PRICE / step_mw, _FIRST_PULL))
            pull = np.where(step_mw > 1e-6, pull, self._pull)
            return {
                "directions": _inverse_root(gram[:, :-1, :-1]),
                "pull": pull.clip(*np.outer(_PULL_CHANGE, self._pull)),
            }

        shapes = {"directions": (len(price), DIRECTIONS, DIRECTIONS), "pull": price.shape}
        answer = self._party.combine("curvature", addends, decide, shapes)
        self._pull = answer["pull"]
        directions = self._charges[:-1].transpose(2, 1, 0) @ answer["directions"]
        self._directions = directions.transpose(1, 2, 0) / np.sqrt(_ROW_COST)

    def _move_cost(self, ports: Ports) -> MoveCost:
        weight, anchor_mw = np.zeros((2, len(ports.variables.lower)))
        for (key, block), span in zip(ports.blocks.items(), ports.variables.row_spans, strict=True):
            variables, at_mw = self._anchors.get(key, (None, None))
            if variables is block.variables:
                rows, slots = block.variables.power_rows
                weight[span][rows] = self._pull[slots % len(self._pull)]
                anchor_mw[span][rows] = at_mw
        return MoveCost(weight, anchor_mw)

    def _anchor_at(self, point: Point[Program]) -> Floats:
        """Returns the sum of the squares of the moves in each period."""
        ports, values = point.program.ports, point.program.local(point.x)
        squares = np.zeros(ports.periods)
        for (key, block), span in zip(ports.blocks.items(), ports.variables.row_spans, strict=True):
            rows, slots = block.variables.power_rows
            now_mw = values[span][rows]
            variables, before_mw = self._anchors.get(key, (None, now_mw))
            if variables is block.variables:
                moved = (now_mw - before_mw) ** 2
                squares += np.bincount(slots % ports.periods, moved, ports.periods)
            self._anchors[key] = block.variables, now_mw
        return squares


def _inverse_root(gram: Floats) -> Floats:
    """For each period, R with R·Rᵀ the inverse of `gram` where that is clearly positive."""
    diagonal = gram.diagonal(axis1=1, axis2=2)
    scale = np.where(diagonal > 1e-16, 1 / np.sqrt(diagonal.clip(1e-16)), 0.0)
    values, vectors = np.linalg.eigh(gram * scale[:, :, None] * scale[:, None])
    kept = np.where(values > _DISTINCT, 1 / np.sqrt(values.clip(_DISTINCT)), 0.0)
    return np.asarray(scale[:, :, None] * vectors * kept[:, None])
