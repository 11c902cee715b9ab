"""DC lines: power leaves one end and arrives, less its losses, at the other.

`flow_mw` is what is sent, and `delivered_mw` is that less the losses which follow the flow. Both
are negative for a flow from `to_bus`. The fixed loss is subtracted from `delivered_mw` either way.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.device import NOTICEABLE_MW, Device, Results, Wording, in_periods
from ccopf_agents.model.table import Fault, column


@dataclass(frozen=True, eq=False)
class DcLines(Device):
    key = "dc_lines"
    bus_columns = ("from_bus", "to_bus")
    result_columns = ("flow_mw", "delivered_mw")
    wording = Wording("DC lines", ("Net flow", "Net delivery"), "DC line losses", -1)
    idle_mw: ClassVar[float] = 1e-6
    """A flow this near to 0 counts as forward, so that rounding does not turn it."""

    name: Texts = column(str, "Its name in the results.")
    from_bus: Ints = column(int, "The bus that a positive flow leaves.")
    to_bus: Ints = column(int, "The bus at which it arrives.")
    min_mw: Floats = column(float, "The least flow. If negative, the most that to_bus can send.")
    max_mw: Floats = column(float, "The largest flow.")
    loss_mw: Floats = column(float, "What is lost at any flow, at to_bus.", default=0.0)
    loss_fraction: Floats = column(
        float, "The part of what is sent, either way, that is lost too.", default=0.0, le=1
    )

    def faults(self) -> Iterator[Fault]:
        for row in np.flatnonzero(self.min_mw > self.max_mw).tolist():
            yield Fault(row, "min_mw", "is above max_mw. Swap them.")
        for row in np.flatnonzero(self.from_bus == self.to_bus).tolist():
            yield Fault(row, "to_bus", "is the same as from_bus. Name the line's other end.")

    def results_of(self, forward_mw: Floats, backward_mw: Floats) -> Results:
        """From what each end sends."""
        flow_mw, fraction = forward_mw - backward_mw, self.loss_fraction[:, None]
        # What is sent against the net flow is lost on its way there, and again on its way back.
        against_mw = np.where(self._runs_backwards(flow_mw), -forward_mw, backward_mw)
        delivered_mw = (1 - fraction) * flow_mw - 2 * fraction * against_mw - self.loss_mw[:, None]
        return {"flow_mw": flow_mw, "delivered_mw": delivered_mw}

    def injections_mw(self, results: Results) -> Floats:
        flow_mw, (forward_loss_mw, backward_loss_mw) = results["flow_mw"], self._lost_mw(results)
        at_to_bus_mw = flow_mw - forward_loss_mw - self.loss_mw[:, None]
        return np.array([-flow_mw - backward_loss_mw, at_to_bus_mw])

    def remarks(self, results: Results, calendar: Calendar) -> Iterator[str]:
        both_ways = 2 * np.minimum(*self._lost_mw(results)) > NOTICEABLE_MW
        for name, periods in zip(self.name.tolist(), both_ways, strict=True):
            if periods.any():
                when = in_periods(periods, calendar)
                yield (
                    f"The DC line {name!r} sends both ways at once {when}. The "
                    "power that this burns is free at a price of 0, and earns money at a negative "
                    "price. To stop it, give the line one direction."
                )
        for name in self.name[(self.loss_mw < 0) | (self.loss_fraction < 0)].tolist():
            yield f"The DC line {name!r} has a negative loss, so it makes power. Correct it."

    def series(self, results: Results) -> dict[tuple[str, str], Floats]:
        return {("Sent, negative from the to-bus", "MW"): results["flow_mw"]}

    def _runs_backwards(self, flow_mw: Floats) -> Bools:
        return flow_mw < -self.idle_mw

    def _lost_mw(self, results: Results) -> tuple[Floats, Floats]:
        """Of what is sent forwards, and of what is sent backwards."""
        flow_mw = results["flow_mw"]
        shrink_mw = flow_mw - results["delivered_mw"] - self.loss_mw[:, None]
        total_mw = np.where(self._runs_backwards(flow_mw), -shrink_mw, shrink_mw)
        difference_mw = self.loss_fraction[:, None] * flow_mw
        return (total_mw + difference_mw) / 2, (total_mw - difference_mw) / 2
