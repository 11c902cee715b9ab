"""Shedding: a bus may give up any part of its load, and its Mvar fall in proportion."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.device import Device, Results, Wording
from ccopf_agents.model.table import column


@dataclass(frozen=True, eq=False)
class Shedding(Device):
    key = "shedding"
    result_columns = ("load_mw", "shed_mw")
    wording = Wording("Load shedding", ("Load", "Shed"), "Shed", 1)
    totals: ClassVar[Mapping[str, str]] = {"shed_mwh": "shed_mw"}

    bus: Ints = column(int, "The bus whose load may be shed.")
    cost: Floats = column(float, "$ per MWh shed.", ge=0)
    dc_line_mw: Floats = column(
        float,
        "The part of the bus's load_mw that stays: a DC line's schedule, less fixed generation.",
        default=0.0,
    )

    def remarks(self, results: Results, calendar: Calendar) -> Iterator[str]:
        shed_mw = results["shed_mw"]
        if shed_mw.any():
            row, period = divmod(int(shed_mw.argmax()), shed_mw.shape[1])
            yield (
                f"Load is shed: {calendar.period_hours * shed_mw.sum():,.3f} MWh in all, and at "
                f"most {shed_mw.max():,.3f} MW, at bus {self.bus[row]} in "
                f"{calendar.period(period + 1)}."
            )

    def cost_per_h(self, results: Results) -> Floats:
        return self.cost[:, None] * results["shed_mw"]

    def injections_mw(self, results: Results) -> Floats:
        return results["shed_mw"][None]
