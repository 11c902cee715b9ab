"""What every reader hands on: MATPOWER's tables, with the place in the file of each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.errors import InputError
from ccopf_agents.files.yaml_file import printable
from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts, positions
from ccopf_agents.model.region import LONGEST_NAME
from ccopf_agents.study.cases.omissions import Note

# The leading columns of each table, as far as the model reads them, in MATPOWER's order.
COLUMNS = {
    "bus": (
        *("number", "type", "Pd", "Qd", "Gs", "Bs", "area"),
        *("Vm", "Va", "baseKV", "zone", "Vmax", "Vmin"),
    ),
    "gen": ("bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin"),
    "branch": (
        *("fbus", "tbus", "r", "x", "b", "rateA"),
        *("rateB", "rateC", "ratio", "angle", "status"),
    ),
    "dcline": (
        *("fbus", "tbus", "status", "Pf", "Pt", "Qf", "Qt", "Vf", "Vt", "Pmin", "Pmax"),
        *("QminF", "QmaxF", "QminT", "QmaxT", "loss0", "loss1"),
    ),
    "gencost": ("model", "startup", "shutdown", "n"),
}
FREE, HELD, REFERENCE, ISOLATED = 1, 2, 3, 4
"""Bus types."""

_NOUNS = {"gen": "generator", "dcline": "DC line", "gencost": "the cost of generator"}


@dataclass(frozen=True, eq=False)
class Rows:
    """One table. `rows["Pd"]` is a column."""

    source: str
    name: str
    values: Floats
    places: Sequence[str] = ()
    """Such as "line 12", one for each row; none where the file has no lines."""
    names: Sequence[str] = ()
    """One for each row, or none at all."""

    @classmethod
    def from_records(
        cls, source: str, name: str, records: Sequence[tuple[str, Mapping[str, float]]]
    ) -> Rows:
        """From each row's place and its values by column. A column not given is 0."""
        columns = COLUMNS[name]
        values = [[record.get(column, 0.0) for column in columns] for _, record in records]
        table = np.array(values, dtype=float).reshape(len(records), len(columns))
        return cls(source, name, table, [place for place, _ in records])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, COLUMNS[self.name].index(column)]

    def shown_names(self, changed: Sequence[str] = ()) -> Texts:
        """Each row's name, or the one in `changed`. One that repeats the number is left out."""
        numbers = self["number"].tolist() if self.name == "bus" else range(1, len(self) + 1)
        shown = []
        for number, own, new in zip_longest(numbers, self.names, changed, fillvalue=""):
            name = printable(" ".join((new or own).split()))[:LONGEST_NAME]
            shown.append("" if name == f"{number:.0f}" else name)
        return np.array(shown, dtype=str)

    def error(self, row: int, problem: str) -> InputError:
        """`problem` continues a sentence whose subject is the row's element."""
        number = f"{self['number'][row]:.15g}" if self.name == "bus" else row + 1
        place = f", {self.places[row]}" if self.places else ""
        noun = _NOUNS.get(self.name, self.name)
        return InputError(f"{self.source}{place}: {noun} {number} {problem}")

    def refuse(self, wrong: Bools, problem: str, *columns: str) -> None:
        """Raise for the first wrong row, with its `columns` in the gaps of `problem`."""
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self.error(row, problem.format(*(f"{self[c][row]:.15g}" for c in columns)))

    def require_finite(self, among: Bools, *columns: str) -> None:
        for column in columns:
            wrong = among & ~np.isfinite(self[column])
            self.refuse(wrong, f"has {column} = {{}}. Give a finite number.", column)

    def integers(self, column: str) -> Ints:
        values = self[column]
        whole = (np.abs(values) < 2**53) & (values == np.round(values))
        self.refuse(~whole, f"has {column} = {{}}. Give a whole number.", column)
        return values.astype(np.int64)

    def bus_rows(self, column: str, numbers: Ints) -> Ints:
        """Where each bus that `column` names stands in `numbers`."""
        unknown = ~np.isin(self[column], numbers)
        self.refuse(unknown, "is at bus {}, which the case does not have.", column)
        return positions(numbers, self.integers(column))

    def in_service(self) -> Bools:
        self.require_finite(np.ones(len(self), dtype=bool), "status")
        return self["status"] > 0


@dataclass(frozen=True, eq=False)
class Tables:
    """A case as its file has it, not yet checked."""

    source: str
    base_mva: float
    bus: Rows
    gen: Rows
    branch: Rows
    dcline: Rows
    gencost: Rows
    """No rows, or a row for each generator; model 0 where a generator has no cost."""
    notes: Sequence[Note]
    merged: Sequence[int] = ()
    """Buses of the file that became part of another."""
    storage: Storage | None = None
    unit_mvar: Mapping[int, float] = field(default_factory=dict)
    """The row of a generator that holds no voltage → the fixed Mvar that it draws."""
    fixed_generation: Mapping[float, complex] = field(default_factory=dict)
    """A bus's number → the MW + j·Mvar of what feeds it and is neither dispatched nor load."""


def angle_bounds_deg(stated: Floats) -> Floats:
    """The lower and the upper bounds, from rows of ANGMIN and ANGMAX, with infinity for none.

    As in MATPOWER, two zeros mean no limit, but a single 0 is a bound.
    """
    (low, high), is_unset = stated.T, (stated == 0).all(axis=1)
    low = np.where(is_unset | (low <= -360), -np.inf, low)
    return np.array([low, np.where(is_unset | (high >= 360), np.inf, high)])
