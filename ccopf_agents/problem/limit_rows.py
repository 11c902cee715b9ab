"""The limits in force as coupling rows. A limit comes into force only once it is violated."""

import numpy as np

from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.limits import Limits
from ccopf_agents.problem.coupling_rows import foreign_shortfall, pays_to_drop, switch_rows
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.problem.grid import Grid


class LimitRows:
    """A row is a family in a period, and a family is one side of one party's limit.

    Own limit sides count the lower sides from 0, and then the upper sides. Where shares are
    optimised, each row has a second one, which adds up the units' answer on that limit.
    """

    def __init__(self, formulation: Formulation, limits: Limits, grid: Grid) -> None:
        self._formulation, self._limits, self._grid = formulation, limits, grid
        self._has_answers = formulation.federation.optimises_shares
        bounds = (
            (-limits.floor, limits.ceiling) if self._has_answers else (-limits.lower, limits.upper)
        )
        self.in_force = np.zeros((2 * len(limits), formulation.federation.periods), dtype=bool)
        self._was_dropped = np.zeros_like(self.in_force)
        self.side_bounds = np.concatenate(bounds)
        """Own limit side, or side × period. Margins that depend on the shares are left out."""
        if self._has_answers:
            self.side_bounds = self.side_bounds[:, None] + np.zeros(self.in_force.shape)
        self._owners: list[str | None] = []
        self._side_of_family = np.zeros(0, dtype=np.int64)
        """−1 for other parties' families."""
        self._by_equation = np.zeros((0, formulation.network.own_states))
        self._vector = self._family = self.period = np.zeros(0, dtype=np.int64)
        self.is_answer = np.zeros(0, dtype=bool)

    @property
    def side(self) -> Ints:
        """Of each row; −1 for other parties' rows."""
        return self._side_of_family[self._family]

    def droppable(self, fading: Bools) -> Bools:
        """Own limit side × period, of the `fading` rows. None goes twice, so the solve ends."""
        # The margins of optimised shares have variables for each row, which cannot be taken out.
        if self._has_answers or not pays_to_drop(fading):
            return np.zeros_like(self.in_force)
        return (self.own_multipliers(fading.astype(float)) > 0) & ~self._was_dropped

    def switch(self, switched: Bools) -> Bools:
        """Bring these own limit sides × periods into force, or drop those that are in force.

        All parties call this. Returns which of the earlier rows stay.
        """
        own_sides = self._side_of_family[self._side_of_family >= 0]
        fresh = np.setdiff1d(np.flatnonzero(switched.any(axis=1)), own_sides)
        self._was_dropped |= switched & self.in_force
        self.in_force ^= switched
        is_upper, limit = np.divmod(fresh, max(len(self._limits), 1))
        own_sides = np.append(own_sides, fresh)
        rows = self._limits.rows[limit] * (2.0 * is_upper - 1)[:, None]
        published = self._grid.publish(rows.tocsr(), switched[own_sides])

        self._owners += published.owners
        self._side_of_family = np.full(len(self._owners), -1)
        self._side_of_family[[owner is None for owner in self._owners]] = own_sides
        kept, family, period = switch_rows(self._family, self.period, published.periods)
        self._family, self._vector, self.period, self.is_answer = (
            self._family[kept],
            self._vector[kept],
            self.period[kept],
            self.is_answer[kept],
        )
        vector = self._take_vectors(published.by_equation, family)
        for is_answer in (False, True)[: 1 + self._has_answers]:
            self._family = np.append(self._family, family)
            self._vector = np.append(self._vector, vector)
            self.period = np.append(self.period, period)
            self.is_answer = np.append(self.is_answer, np.full(len(family), is_answer))
        return kept

    def by_port(self) -> Floats:
        """Row × port."""
        own, vector = self._formulation, self._vector
        by_port = (self._by_equation @ own.mw_rhs)[vector]
        if own.mvar_per_mw.any():
            by_port += (self._by_equation @ own.mvar_rhs)[vector] * own.mvar_per_mw.T[self.period]
        if self._has_answers:
            by_port[self.is_answer] = (self._by_equation @ own.answer_rhs)[vector[self.is_answer]]
        return np.asarray(by_port)

    def bounds(self) -> Floats:
        """This party's part of each row's bound."""
        return np.where(
            self.is_answer, 0.0, self._less(self.side_bounds, self._formulation.fixed_rhs)
        )

    def own_multipliers(self, y: Floats, *, of_answers: bool = False) -> Floats:
        """Own limit side × period, from the rows' multipliers."""
        multipliers = np.zeros(self.in_force.shape)
        is_own = (self.side >= 0) & (self.is_answer == of_answers)
        multipliers[self.side[is_own], self.period[is_own]] = y[is_own]
        return multipliers

    def rhs_price(self, y: Floats, *, of_answers: bool = False) -> Floats:
        """Equation × period: what the limits charge for a unit on its right-hand side."""
        by_vector = np.zeros((len(self._by_equation), self.in_force.shape[1]))
        rows = self.is_answer == of_answers
        by_vector[self._vector[rows], self.period[rows]] = y[rows]
        return self._by_equation.T @ by_vector

    def shortfall(self, row: int, excess: float) -> Shortfall:
        owner, period_index = self._owners[self._family[row]], int(self.period[row])
        if owner is not None:
            return foreign_shortfall(owner, period_index)
        limit = self._side_of_family[self._family[row]] % len(self._limits)
        return self._limits.shortfall(limit, period_index, abs(excess), self._grid.owner_of)

    def _take_vectors(self, by_equation: Floats, family: Ints) -> Ints:
        """Keep the new families' gradients. Returns where those of the new rows stand."""
        self._by_equation = np.vstack([self._by_equation, by_equation])
        return family

    def _less(self, by_side: Floats, rhs: Floats) -> Floats:
        """Per row: its entry of `by_side` if it is an own one, less the effect of `rhs`."""
        values, is_own = (-self._by_equation @ rhs)[self._vector, self.period], self.side >= 0
        values[is_own] += by_side[self.side[is_own], self.period[is_own]]
        return np.asarray(values)
