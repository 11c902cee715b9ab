"""Brings limits into force once they are violated, and drops those that have room again."""

from dataclasses import replace

import numpy as np

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Arrays, Bools
from ccopf_agents.problem.driver import Refiner, Revision
from ccopf_agents.problem.limits.flow import Flow
from ccopf_agents.problem.limits.linear_flow import LinearFlow
from ccopf_agents.problem.limits.selection import (
    RELIEF,
    foreign_shortfall,
    has_room,
    pays_to_drop,
    rows_to_add,
)
from ccopf_agents.problem.party import Party
from ccopf_agents.problem.program import DEVICES, Draft, Program, Rows
from ccopf_agents.problem.row_keys import LIMITS, RowKey
from ccopf_agents.solvers.subproblem import Point

VIOLATED = "violated"


class LimitRefiner(Refiner[Program]):
    def __init__(self, party: Party, flow: LinearFlow, most_new_limits: int) -> None:
        self._party, self._in_force, self._most_new_limits = party, party.in_force, most_new_limits
        self._limits, self._width = flow.limits, flow.width
        self.flow: Flow = flow
        """The AC rounds put their own in its place."""
        self._was_dropped = np.zeros(flow.room.shape, dtype=bool)

    def extend(self, draft: Draft) -> None:
        """For each limit side and period in force: gradient · injections ≤ room."""
        flow, gradients = self.flow, self.flow.gradients()
        draft.rows[LIMITS] = Rows(
            self._in_force.keys(LIMITS),
            terms={DEVICES: gradients.by_port(draft.ports)},
            own_bound=gradients.left_of(flow.room, flow.rhs_offset),
            since=self._in_force.since,
            shortfall=self._shortfall,
        )

    def vote(self, point: Point[Program]) -> Arrays:
        self._excess = self.flow.excess(point)
        own = self._in_force.own
        self._added = rows_to_add(self._excess, self._width, own, self._most_new_limits)
        return {VIOLATED: np.array(self._added.any())}

    def refine(self, point: Point[Program], votes: Arrays) -> Revision | None:
        """Rows are dropped only when others come in, since that takes no further message."""
        if not votes[VIOLATED]:
            return None
        dropped = self._idle(point)
        self._was_dropped |= dropped
        self._switch(self._added | dropped)
        return Revision()

    def _idle(self, point: Point[Program]) -> Bools:
        """Own side × period. No row goes twice, so the solve ends."""
        fading = point.fading[point.rows(LIMITS)]
        if not pays_to_drop(fading):
            return np.zeros_like(self._was_dropped)
        # Room alone is not enough: too many such rows are violated again, each time at a restart.
        is_fading = self._in_force.by_own_side(fading.astype(float)) > 0
        return is_fading & has_room(self._excess, self._width) & ~self._was_dropped

    def _switch(self, switched: Bools) -> None:
        """Bring these own sides × periods into force, or drop those that are in force."""
        known = self._in_force.published_sides
        fresh = np.setdiff1d(np.flatnonzero(switched.any(axis=1)), known)
        is_upper, limit = np.divmod(fresh, max(len(self._limits), 1))
        rows = self._limits.rows[limit] * (2.0 * is_upper - 1)[:, None]
        own_sides = np.append(known, fresh)
        self._in_force.learn(self._party.publish(rows.tocsr(), switched[own_sides]), own_sides)

    def _shortfall(self, key: RowKey, excess: float) -> Shortfall:
        side = int(self._in_force.side_of_limit[key.element])
        if side < 0:
            return foreign_shortfall(self._party.names[key.owner], key.period)
        limit, owner_of = side % len(self._limits), self._party.owner_of
        named = self._limits.shortfall(limit, key.period, abs(excess), owner_of)
        return replace(named, remedy=RELIEF)
