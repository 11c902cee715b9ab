"""Storage: it charges and discharges, and by default ends the horizon as full as it began."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints, Texts
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.device import Device, Results, Wording
from ccopf_agents.model.table import Fault, column

_NOTICEABLE_MW = 1e-3
FREE, CYCLIC = -1.0, -2.0
"""The values of `final_mwh` that stand for these words."""


@dataclass(frozen=True, eq=False)
class Storage(Device):
    key = "storage"
    result_columns = ("charge_mw", "discharge_mw", "energy_mwh")
    wording = Wording("Storage", ("Charged", "Discharged", "Stored"), "Storage losses", -1)
    variables_per_period = 2

    name: Texts = column(str, "Its name in the results.")
    bus: Ints = column(int, "The bus that it is connected to.")
    power_mw: Floats = column(float, "The most that it can charge or discharge.", ge=0)
    energy_mwh: Floats = column(float, "The most that it can hold.", ge=0)
    charge_efficiency: Floats = column(
        float, "MWh stored per MWh drawn from the grid.", default=1.0, gt=0, le=1
    )
    discharge_efficiency: Floats = column(
        float, "MWh given to the grid per MWh taken from the store.", default=1.0, gt=0, le=1
    )
    initial_mwh: Floats = column(
        float, "What it holds at the start. By default half.", absent=np.nan, ge=0
    )
    cost: Floats = column(float, "$ per MWh discharged.", default=0.0)
    final_mwh: Floats = column(
        float,
        "What it must hold at the end; by default, what it starts with. With `free` it may end "
        "anywhere. With `cyclic` it ends where it starts, and that level is chosen too.",
        absent=np.nan,
        words={"free": FREE, "cyclic": CYCLIC},
        since=3,
        ge=0,
    )

    @property
    def start_mwh(self) -> Floats:
        return np.where(np.isnan(self.initial_mwh), self.energy_mwh / 2, self.initial_mwh)

    @property
    def end_mwh(self) -> Floats:
        """NaN where the last level is a decision."""
        given_mwh = np.where(np.isnan(self.final_mwh), self.start_mwh, self.final_mwh)
        return np.where(np.isin(self.final_mwh, [FREE, CYCLIC]), np.nan, given_mwh)

    def faults(self) -> Iterator[Fault]:
        for name in "initial_mwh", "final_mwh":
            for row in np.flatnonzero(getattr(self, name) > self.energy_mwh).tolist():
                most = f"{self.energy_mwh[row]:g}"
                yield Fault(row, name, f"is above energy_mwh. Give at most {most}.")
        for row in np.flatnonzero((self.final_mwh == CYCLIC) & (self.initial_mwh >= 0)).tolist():
            yield Fault(row, "initial_mwh", "is chosen where final_mwh is cyclic. Leave one out.")

    def remarks(self, results: Results, calendar: Calendar) -> Iterator[str]:
        at_once = np.minimum(results["charge_mw"], results["discharge_mw"]) > _NOTICEABLE_MW
        for name, periods in zip(self.name.tolist(), at_once, strict=True):
            if periods.any():
                first = calendar.period(int(periods.argmax()) + 1)
                yield (
                    f"The storage {name!r} charges and discharges at once in {periods.sum()} of "
                    f"{len(periods)} periods, first in {first}. The energy "
                    "that this wastes is free at a price of 0, where a small `cost` for the "
                    "storage stops it, and earns money at a negative price."
                )

    def cost_per_h(self, results: Results) -> Floats:
        return self.cost[:, None] * results["discharge_mw"]

    def injections_mw(self, results: Results) -> Floats:
        return (results["discharge_mw"] - results["charge_mw"])[None]

    def series(self, results: Results) -> dict[tuple[str, str], Floats]:
        return {
            ("Discharge less charge", "MW"): self.injections_mw(results)[0],
            ("Stored at the end of the period", "MWh"): results["energy_mwh"],
        }
