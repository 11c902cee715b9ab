"""The generator table, which adds to or replaces what the case says of its units."""

import re
from math import isnan, nan
from pathlib import Path

from ccopf_agents.errors import InputError
from ccopf_agents.files.table import TextTable, column_key, read_table
from ccopf_agents.study.cases.gencost import PIECEWISE, POLYNOMIAL
from ccopf_agents.study.cases.tables import Rows
from ccopf_agents.study.cases.units import UnitChange

_KEY = ("generator", "gen", "unit")
_LIMITS = {
    "p_min_mw": ("p_min", "min_p_mw"),
    "p_max_mw": ("p_max", "max_p_mw"),
    "ramp_mw": ("ramp",),
}
_TERMS = {"cost_quadratic": ("c2",), "cost_linear": ("c1",), "cost_constant": ("c0",)}
_SWITCHES = ("in_service", "participates")
_ANSWERS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes"), 1.0),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no"), 0.0),
    "": nan,
}
_LABELS = ("name", "id")
_POINT = re.compile(r"(mw|cost)([1-9][0-9]{0,2})")

Cells = dict[str, float]
"""The cells of a row that are not empty, by column."""


def read_generator_table(path: Path, gen: Rows) -> dict[int, UnitChange]:
    """Generator number → its changes. An empty cell keeps what the case has."""
    table = read_table(path, _KEY)
    columns = {name: _values(table, name, column) for name, column in _value_columns(table).items()}
    name_columns = [at for at, title in enumerate(table.header) if column_key(title) == "name"]
    changes: dict[int, UnitChange] = {}
    for row, number in enumerate(table.integers(table.require(*_KEY)).tolist()):
        cells = {name: values[row] for name, values in columns.items() if not isnan(values[row])}
        if problem := _problem(number, cells, gen) or (number in changes and "has two rows."):
            raise table.error(row, f"generator {number} {problem}")
        changes[number] = UnitChange(
            place=f"{table.source}, line {table.lines[row]}",
            name=table.rows[row][name_columns[0]] if name_columns else "",
            in_service=bool(cells["in_service"]) if "in_service" in cells else None,
            participates=bool(cells.get("participates", True)),
            reserve_cost=cells.get("reserve_cost", 0.0),
            p_min_mw=cells.get("p_min_mw"),
            p_max_mw=cells.get("p_max_mw"),
            ramp_mw=cells.get("ramp_mw"),
            cost_row=_cost_row(cells),
        )
    return changes


def _values(table: TextTable, name: str, column: int) -> list[float]:
    """NaN for an empty cell."""
    if name not in _SWITCHES:
        return list(table.numbers(column, blank=nan, allow_infinite=name in _LIMITS).tolist())
    cells = table.texts(column)
    for row, cell in enumerate(cells):
        if cell.casefold() not in _ANSWERS:
            raise table.error(row, f"{name} is {cell[:60]!r}. Write true or false, or 1 or 0.")
    return [_ANSWERS[cell.casefold()] for cell in cells]


def _value_columns(table: TextTable) -> dict[str, int]:
    """A column of numbers that is not known is refused: it may be a misspelt one."""
    known = {**dict.fromkeys(("bus", *_SWITCHES, "reserve_cost"), ()), **_LIMITS, **_TERMS}
    aliases = dict(known)
    for title in table.header:
        if point := _POINT.fullmatch(column_key(title)):
            aliases[f"{point[1]}_{point[2]}"] = ()
    found = {name: table.find(name, *others) for name, others in aliases.items()}
    for column, title in enumerate(table.header):
        if column in found.values() or column_key(title) in _KEY + _LABELS:
            continue
        if any(re.fullmatch(r"[-+.,\d eE]*\d|inf", cell, re.I) for cell in table.texts(column)):
            raise InputError(
                f"{table.source}: the column {title!r} is not known. Use generator, name, "
                f"{', '.join(known)}, or mw_1, cost_1, mw_2, cost_2 and so on."
            )
    return {name: column for name, column in found.items() if column is not None}


def _problem(number: int, cells: Cells, gen: Rows) -> str | None:
    if not 1 <= number <= len(gen):
        return f"is not in {gen.source}, whose generators are numbered 1 to {len(gen)}."
    bus = gen["bus"][number - 1]
    if cells.get("bus", bus) != bus:
        return (
            f"is at bus {bus:.15g} in {gen.source}, not at bus {cells['bus']:.15g}. Generators "
            "are numbered by their row in the case, from 1, with those out of service."
        )
    if cells.get("ramp_mw", 0) < 0:
        return "has a negative ramp_mw. Give the largest change from one period to the next."
    if cells.get("reserve_cost", 0) < 0:
        return "has a negative reserve_cost. Give $/MWh, 0 or more."
    given = _point_columns(cells)
    if given and cells.keys() & _TERMS:
        return "has both a polynomial cost and points of a piecewise-linear one. Keep one."
    if missing := [name for name in _points((len(given) + 1) // 2) if name not in cells]:
        return f"has no {missing[0]}. Give each point of its cost both mw and cost, with no gap."
    return None


def _cost_row(cells: Cells) -> tuple[float, ...] | None:
    if count := len(_point_columns(cells)) // 2:
        return (PIECEWISE, 0, 0, count, *(cells[name] for name in _points(count)))
    if cells.keys() & _TERMS:
        return (POLYNOMIAL, 0, 0, len(_TERMS), *(cells.get(name, 0.0) for name in _TERMS))
    return None


def _point_columns(cells: Cells) -> list[str]:
    return [name for name in cells if name[-1].isdigit()]


def _points(count: int) -> list[str]:
    return [f"{axis}_{point}" for point in range(1, count + 1) for axis in ("mw", "cost")]
