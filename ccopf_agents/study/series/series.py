"""Step 5: a file's values in each period, and one line that says how they were read."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccopf_agents.files.numerals import is_missing, parse_number
from ccopf_agents.files.table import column_key
from ccopf_agents.files.units import SHARES, SIZES, UNKNOWN, as_if_in_mw, units_shown
from ccopf_agents.files.validation import listing
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.study.series.columns import SeriesTable
from ccopf_agents.study.series.schema import Doubt, Use
from ccopf_agents.study.series.timeline import Timeline

_MOST_PU = 2


@dataclass(frozen=True, eq=False)
class Series:
    """One file, and which of its rows make each period."""

    use: Use
    timeline: Timeline
    rows: Ints
    """Period × the rows that are averaged into it."""
    taken: dict[str, Floats]
    """The values in MW that were asked for so far, by column and unit."""
    period_hours: float = 1.0
    """It stands in for a step that the file does not show."""
    elements: Collection[str] = ()
    """The names that columns may have. A unit called `KW Nord` is not in kW."""

    @property
    def table(self) -> SeriesTable:
        return self.timeline.table

    @cached_property
    def parts(self) -> dict[int, list[int]]:
        """The columns that the study names, or else all of values, and those added up for each."""
        if not (names := self.use.source.columns):
            return {column: [column] for column in self.table.value_columns}
        return {columns[0]: columns for columns in self.table.added_up(names)}

    @property
    def column(self) -> int | None:
        """The column that the study names, unless the file has it once for each element."""
        return next(iter(self.parts)) if self.use.source.columns and len(self.parts) == 1 else None

    @cached_property
    def titles(self) -> dict[int, str]:
        """What each of `parts` is for: its title, or its element if the study names the column."""
        header, origins, named = self.table.header, self.table.origins, self.use.source.columns
        titles = {c: origins[c][0] if named and origins[c][0] else header[c] for c in self.parts}
        return {c: t if t in self.elements else as_if_in_mw(t) for c, t in titles.items()}

    def find(self, *names: str) -> int | None:
        """The column that has one of `names`, or has it in another unit than MW."""
        keys = set(map(column_key, names))
        alike = [self.table.header[c] for c, t in self.titles.items() if column_key(t) in keys]
        return self.table.find(*names, *alike)

    def unit(self, column: int, *, per_unit: bool = False) -> str:
        """As declared, else as shown, else MW. With `per_unit`, the study's key asks for shares."""
        if self.use.source.unit:
            return self.use.source.unit
        units, cells = units_shown(self.table, column, self.elements), self.table.texts(column)
        has_signs = any(cells[row].endswith("%") for row in self.rows.flat)
        if units == {"%"} or (has_signs and not units):  # A spreadsheet stores 95% as 0.95.
            if not any((parse_number(c.replace(",", "."), ".") or 0) > _MOST_PU for c in cells):
                return "pu"
            if units or all(cells[row].endswith("%") for row in self.rows.flat):
                return "%"
        if per_unit:
            return "pu"
        if UNKNOWN in units or len({(u in SHARES, *self._sizes(u).flat) for u in units}) > 1:
            problem = (
                f"{self.table.source} leaves the unit of {self.table.header[column]!r} open. It "
                "may be kW, MW, GW, kWh, MWh, GWh, % or pu; any other must be converted first."
            )
            raise self.use.asks(Doubt(problem, "unit", min(units - {UNKNOWN, "MW"}, default="MW")))
        return min(units, default="MW")

    def is_share(self, column: int) -> bool:
        return all(self.unit(part) in SHARES for part in self.parts[column])

    def values(self, column: int, full_mw: float, *, per_unit: bool = False) -> Floats:
        """One for each period, in MW or else `per_unit`. A share is a part of `full_mw`."""
        total, names = np.zeros(self.rows.shape), []
        for part in self.parts[column]:
            unit = self.unit(part, per_unit=per_unit)
            sizes = self._sizes(unit)
            if (unit in SHARES) != per_unit:
                sizes = sizes / full_mw if per_unit else sizes * full_mw
            total += self._numbers(part, unit) * sizes
            names.append(f"{self.table.header[part]!r} in {unit}")
        values: Floats = total.mean(axis=1)
        self.taken[" + ".join(names)] = values * full_mw if per_unit else values
        return values

    def reading(self, unit: str = "MW") -> str:
        """How the file was read, in one line."""
        timeline, rows, values = self.timeline, self.rows, np.hstack([*self.taken.values()])
        minutes = " or ".join(f"{step_s / 60:g}" for step_s in np.unique(timeline.steps[rows]))
        step = "a row per period" if timeline.steps_s is None else f"rows of {minutes} min"
        step += f", {rows.shape[1]} to a period" if rows.shape[1] > 1 else ""
        step += f", {timeline.skipped} extra ones skipped" if timeline.skipped else ""
        names = [self.table.header[c] or "first column" for c in sorted(set(timeline.columns))]
        kind = "numbers" if timeline.is_counted else "ends" if timeline.ending else "starts"
        parts = [
            f"{self.table.source}: {listing(list(self.taken), 3)}",
            step,
            f"{' and '.join(map(repr, names))} as {kind}" if names else "no time column",
            timeline.zone or "no time zone",
            f"first {timeline.label(rows[0, 0])}, last {timeline.label(rows[-1, 0])}",
            f"{values.min():,.2f} to {values.max():,.2f} {unit}.",
        ]
        return "; ".join(parts)

    def choices(self) -> str:
        """Sentences that list the columns, and show how to name one."""
        return self.table.choices(lambda title: self.use.line_with("column", title))

    def _sizes(self, unit: str) -> Floats:
        """What 1 of the unit is in each row. Energy is spread over the row's length."""
        steps_s = self.timeline.steps_s
        hours = self.period_hours if steps_s is None else steps_s[self.rows] / 3600
        return np.full(self.rows.shape, SIZES[unit] / (hours if unit.endswith("h") else 1))

    def _numbers(self, column: int, unit: str) -> Floats:
        table, rows = self.table, self.rows.ravel().tolist()
        cells = [table.rows[row][column] for row in rows]
        for row, cell in zip(rows, cells, strict=True):
            if is_missing(cell) or (cell.endswith("%") and unit not in SHARES):
                raise table.error(
                    row,
                    f"column {table.header[column]!r} {f'holds {cell!r}' if cell else 'is empty'}, "
                    f"so {self.timeline.label(row)} has no value in {unit}. Write a number"
                    + ("." if self.timeline.days is None else ", or pick another `day`."),
                )
        undivided = [100 if unit == "%" and cell.endswith("%") else 1 for cell in cells]
        return (table.numbers(column, rows=rows) * undivided).reshape(self.rows.shape)
