"""A case gathered element by element, for the formats that do not have MATPOWER's tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import isfinite, nan

import numpy as np

from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.errors import InputError
from ccopf_agents.study.cases.gencost import NO_COST
from ccopf_agents.study.cases.omissions import Matters, Note
from ccopf_agents.study.cases.tables import COLUMNS, FREE, Rows, Tables

SMALLEST_STAR_REACTANCE = 1e-6
"""As a share of the largest leg of a three-winding transformer."""

Values = dict[str, float]


class Draft:
    """Rows by table name, in the order in which they are added."""

    def __init__(self, source: str, base_mva: float) -> None:
        if not base_mva > 0:
            raise InputError(f"{source}: the base power is {base_mva:g} MVA. Give a positive one.")
        self.source = source
        self.base_mva = base_mva
        self.notes: list[str] = []
        self.names: dict[str, str] = {}
        """Of buses and units, by their place."""
        self._rows: dict[str, list[tuple[str, Values]]] = {name: [] for name in COLUMNS}
        self._costs: list[Sequence[float]] = []
        self._buses: dict[float, Values] = {}
        self._merged: list[int] = []
        self._last_star = 0.0
        self._storage: list[Storage] = []
        self._unit_mvar: dict[int, float] = {}
        self._fixed_generation: defaultdict[float, complex] = defaultdict(complex)

    def add(self, table: str, place: str, **values: float) -> None:
        self._rows[table].append((place, values))
        if table == "bus":
            values.update(Pd=0.0, Qd=0.0, Gs=0.0, Bs=0.0)
            self._buses[values["number"]] = values

    def add_unit(
        self,
        place: str,
        cost_row: Sequence[float] = (NO_COST,),
        draws_mvar: float = 0.0,
        **values: float,
    ) -> None:
        self._unit_mvar[len(self._costs)] = draws_mvar
        self.add("gen", place, **values)
        self._costs.append(cost_row)

    def add_storage(self, **values: float | str) -> None:
        self._storage.append(Storage(**{name: np.array([cell]) for name, cell in values.items()}))

    def add_to_bus(self, place: str, number: float, **amounts: float) -> None:
        """Add to the bus's Pd, Qd, Gs or Bs."""
        bus = self.bus(place, number)
        for column, amount in amounts.items():
            bus[column] += amount

    def add_fixed_generation(self, place: str, number: float, p_mw: float, q_mvar: float) -> None:
        if not (isfinite(p_mw) and isfinite(q_mvar)):
            raise InputError(f"{self.source}, {place}: its power is not finite. Correct it.")
        self._fixed_generation[self.bus(place, number)["number"]] += complex(p_mw, q_mvar)

    def add_star_point(self, place: str, beside: float) -> float:
        """A new bus inside a three-winding transformer, numbered as MATPOWER would."""
        bus = self.bus(place, beside)
        self._last_star = (self._last_star or 10 ** len(f"{max(self._buses):.0f}")) + 1
        self.add("bus", place, **{**bus, "number": self._last_star, "type": FREE})
        return self._last_star

    def merge_bus(self, place: str, number: int, into: float) -> None:
        """From now on, bus `number` is another name of bus `into`."""
        self._buses[number] = self.bus(place, into)
        self._merged.append(number)

    def bus(self, place: str, number: float) -> Values:
        if number not in self._buses:
            raise InputError(f"{self.source}, {place}: the case has no bus {number:.15g}.")
        return self._buses[number]

    def tables(self, omitted: Sequence[Note]) -> Tables:
        rows = {
            name: Rows.from_records(self.source, name, records)
            for name, records in self._rows.items()
        }
        for table in ("bus", "gen"):
            names = [self.names.get(place, "") for place in rows[table].places]
            rows[table] = replace(rows[table], names=names)
        costs = np.full((len(self._costs), max([4, *map(len, self._costs)])), nan)
        for row, cost in enumerate(self._costs):
            costs[row, : len(cost)] = cost
        rows["gencost"] = Rows(self.source, "gencost", costs, rows["gen"].places)
        return Tables(
            self.source,
            self.base_mva,
            **rows,
            notes=[*(Note(Matters.ALWAYS, text) for text in self.notes), *omitted],
            merged=self._merged,
            storage=Storage.join(self._storage) if self._storage else None,
            unit_mvar=self._unit_mvar,
            fixed_generation=self._fixed_generation,
        )


def star_legs(z12: complex, z23: complex, z31: complex) -> list[complex]:
    """The impedance from each winding to the star point, given those between windings."""
    legs = [(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2]
    # Round data often gives a leg of exactly nothing, which no branch can have.
    floor = SMALLEST_STAR_REACTANCE * max(map(abs, legs))
    return [complex(leg.real, floor) if abs(leg.imag) < floor else leg for leg in legs]
