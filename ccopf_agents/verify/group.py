"""Constraints of one kind, with the values that a schedule gives them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.wind import Mixture, Wind
from ccopf_agents.verify.findings import Kind
from ccopf_agents.verify.grid import Flows

MW_PER_UNIT = {"MW": 1.0, "MWh": 1.0, "p.u.": 100.0, "deg": 10.0, "h": 100.0}
"""Lets amounts of any unit be ranked together."""
TOLERANCE = {"MW": 1e-4, "MWh": 1e-4, "p.u.": 1e-6, "deg": 1e-5, "h": 1e-9}
AC_TOLERANCE = {"MW": 1e-2, "p.u.": 1e-5, "deg": 1e-3}
"""For what follows from an AC power flow, which both sides find only by iterating."""

Name = tuple[str, str | None]
"""With the ISO that it belongs to."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """`lower ≤ value + the wind error's effect ≤ upper`, each side but for `risk`.

    The effect in period t is `by_farm @ error + by_total[:, t] · total error in MW`.
    """

    kind: Kind
    names: Sequence[Name]
    value: Floats
    """Element × period. The bounds need only broadcast to that."""
    lower: Floats | float
    upper: Floats | float
    unit: str = "MW"
    by_total: Floats | None = None
    by_farm: Floats | None = None
    """Element × farm. None where it does not matter at which farm an error arises."""
    band: Floats | None = None
    """Side × element × period: the effect's two quantiles, if it has another form (AC)."""
    risk: float = 0.0
    """0 for constraints on the schedule itself."""
    at_ends: Callable[[Flows], Floats] = lambda _: np.zeros(0)
    """End × element × case: the values in a power flow, at each place where the bounds hold."""
    is_ac: bool = False

    @property
    def tolerance(self) -> float:
        return (AC_TOLERANCE if self.is_ac else TOLERANCE)[self.unit]

    def room(self) -> Floats:
        """Side (lower, upper) × element × period: how far the wind may move each value."""
        return np.stack([self.value - self.lower, self.upper - self.value])

    def response(self, wind: Wind, period: int) -> Floats:
        """Element × farm: the effect of an error of a farm's whole capacity."""
        assert self.by_total is not None
        by_total = np.outer(self.by_total[:, period], wind.capacity_mw)
        return by_total if self.by_farm is None else self.by_farm + by_total

    def quantiles(self, wind: Wind) -> Floats:
        """Side × element × period: the value stays between the two, but for `risk` each."""
        band = np.zeros((2, *self.value.shape)) if self.band is None else self.band
        if self.by_total is not None:
            for mixture, sets in alike_periods(wind, self.by_total):
                for periods in sets:
                    found = mixture.band(self.response(wind, periods[0]), self.risk)
                    band[:, :, periods] = np.array(found)[:, :, None]
        return self.value + band

    def excess(self, wind: Wind) -> Floats:
        """Element × period: how far past its limit the quantile of each value is."""
        low, high = self.quantiles(wind)
        return np.asarray(np.maximum(self.lower - low, high - self.upper))


def alike_periods(wind: Wind, by_total: Floats) -> Iterator[tuple[Mixture, list[Ints]]]:
    """Each mixture with its periods, in sets in which the units answer alike."""
    for mixture, periods in wind.mixtures_in_use():
        sets: dict[bytes, list[int]] = {}
        for period in periods.tolist():
            sets.setdefault(by_total[:, period].tobytes(), []).append(period)
        yield mixture, [np.array(alike) for alike in sets.values()]
