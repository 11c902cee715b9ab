"""What every kind of device has in common. The kinds themselves are in `devices/`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.table import Table

Results = Mapping[str, Floats]
"""A device's `result_columns`, each as element × period."""
NOTICEABLE_MW = 1e-3
"""Less than this is not worth a remark."""


def in_periods(happens: Bools, calendar: Calendar) -> str:
    """For a remark."""
    first = f"in {calendar.period(int(happens.argmax()) + 1)}"
    return (
        first
        if happens.sum() == 1
        else f"in {happens.sum()} of {len(happens)} periods, first {first}"
    )


class Wording(NamedTuple):
    """How a report speaks of a kind of device."""

    title: str
    columns: tuple[str, ...]
    """The title of each of its `result_columns`."""
    in_balance: str
    """The title of its column in an ISO's energy balance."""
    sign: int
    """1 if that column adds to the supply, and −1 if it takes from it."""


@dataclass(frozen=True, eq=False)
class Device(Table):
    """A region's devices of one kind, a row each."""

    key: ClassVar[str]
    """Its name in a region file, and that of its result table."""
    bus_columns: ClassVar[tuple[str, ...]] = ("bus",)
    """Where it is connected. It belongs to the region of the first, and is known at all."""
    result_columns: ClassVar[tuple[str, ...]]
    wording: ClassVar[Wording]
    variables_per_period: ClassVar[int] = 1
    totals: ClassVar[Mapping[str, str]] = {}
    """A key of summary.json, in MWh → the result column, in MW, that it adds up."""

    @property
    def terminals(self) -> Ints:
        """Bus column × element."""
        return np.array([getattr(self, name) for name in self.bus_columns])

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        """The columns that say, in a result table, which element a row is about."""
        return {name: getattr(self, name) for name in self.label_columns()}

    @classmethod
    def label_columns(cls) -> tuple[str, ...]:
        return next(iter(cls.columns())), *cls.bus_columns

    def injections_mw(self, results: Results) -> Floats:
        """Bus column × element × period: what it feeds into the grid."""
        raise NotImplementedError

    def series(self, results: Results) -> dict[tuple[str, str], Floats]:
        """What a report draws, as element × period, by title and unit."""
        return {(self.wording.in_balance, "MW"): self.wording.sign * self.injections_mw(results)[0]}

    def cost_per_h(self, results: Results) -> Floats | float:
        """Element × period."""
        return 0.0

    def remarks(self, results: Results, calendar: Calendar) -> Iterator[str]:
        """What its operator must be told about a schedule, in whole sentences."""
        return iter(())
