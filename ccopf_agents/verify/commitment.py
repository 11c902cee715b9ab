"""When units start and stop, and the rules for that, from the model's definition."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.region import Generators
from ccopf_agents.verify.group import Constraints, Name


class Switching:
    """Arrays are generator × period."""

    def __init__(self, units: Generators, stated_on: Bools, period_hours: float) -> None:
        self._units, self._stated_on, self._hours = units, stated_on, period_hours
        self._is_available = np.broadcast_to(units.availability_mw > 0, stated_on.shape)
        self.is_on: Bools = stated_on & self._is_available
        has_output = (units.initial_mw != 0) | (units.p_min_mw <= 0)
        first = np.where(np.isnan(units.initial_mw), self.is_on[:, 0], has_output)
        first = np.where(np.isnan(units.initial_h), first, units.initial_h > 0)
        self.was_on: Bools = np.column_stack([first, self.is_on[:, :-1]])
        """In the period before."""
        self._starts = self.is_on & ~self.was_on
        self._stops = self.was_on & ~self.is_on & self._is_available

    def cost(self) -> Floats:
        """In $."""
        start_cost, stop_cost = self._units.start_cost[:, None], self._units.stop_cost[:, None]
        return np.where(self._starts, start_cost, 0.0) + np.where(self._stops, stop_cost, 0.0)

    def constraints(
        self, output_mw: Floats, names: Sequence[Name], *, is_given: bool
    ) -> Iterator[Constraints]:
        units = self._units

        def at_most(
            what: str, value: Floats | Bools, most: Floats | float, unit: str
        ) -> Constraints:
            named = [(f"{what} of {name}", iso) for name, iso in names]
            return Constraints("commitment", named, 1.0 * value, -np.inf, most, unit)

        before_mw = np.column_stack([np.nan_to_num(units.initial_mw), output_mw[:, :-1]])
        yield at_most("start_mw", output_mw * self._starts, units.start_mw[:, None], "MW")
        yield at_most("stop_mw", before_mw * self._stops, units.stop_mw[:, None], "MW")
        up_h, down_h = self._too_short_h()
        yield at_most("minimum up time", up_h, 0.0, "h")
        yield at_most("minimum down time", down_h, 0.0, "h")

        is_free_at_rest = np.array(
            [abs(cost.at(np.zeros(()))) <= 1e-9 for cost in units.cost], bool
        )
        is_free_at_rest &= (units.p_min_mw == 0) & (units.start_cost + units.stop_cost == 0)
        runs = units.must_run | (units.p_min_mw < 0) | is_free_at_rest
        is_idle = runs[:, None] & self._is_available & ~self.is_on
        yield at_most("duty to run", self._hours * is_idle, 0.0, "h")
        yield at_most("outage", self._hours * (self._stated_on & ~self._is_available), 0.0, "h")
        if is_given:
            differs = (self.is_on != (units.committed > 0)) & self._is_available
            yield at_most("given commitment", self._hours * differs, 0.0, "h")

    def _too_short_h(self) -> Floats:
        """(Up, down): by how much a spell is too short, in the period that ends it."""
        units, missing_h = self._units, np.zeros((2, *self.is_on.shape))
        for row, states in enumerate(self.is_on.tolist()):
            # A spell whose start is unknown, or that an outage began, has no minimum.
            hours, period = np.nan_to_num(abs(units.initial_h[row]), nan=np.inf), 0
            for is_on, spell in groupby(states):
                if self._stops[row, period]:
                    missing_h[0, row, period], hours = units.min_up_h[row] * (1 - 1e-6) - hours, 0.0
                elif self._starts[row, period]:
                    missing_h[1, row, period] = units.min_down_h[row] * (1 - 1e-6) - hours
                    hours = 0.0
                elif is_on != self.was_on[row, period]:
                    hours = np.inf
                length = len(list(spell))
                hours, period = hours + length * self._hours, period + length
        return missing_h.clip(min=0)
