"""The generator table, which adds to or replaces what the case says of its units."""

import operator
import re
from collections.abc import Collection
from difflib import get_close_matches
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.table import TextTable, column_key, read_table
from ccopf_agents.files.units import refuse_other_unit
from ccopf_agents.files.validation import listed
from ccopf_agents.model.region import Generators
from ccopf_agents.study.cases.gencost import PIECEWISE, POLYNOMIAL
from ccopf_agents.study.cases.tables import Rows
from ccopf_agents.study.cases.units import UnitChange

_KEY = ("generator", "gen", "unit")
_DECLARED = {
    name: column
    for name, column in Generators.columns().items()
    if name not in ("number", "name", "bus", "cost") and not column.per_period
}
"""The columns whose cells go into `Generators` as they stand."""
_TERMS = ("cost_quadratic", "cost_linear", "cost_constant")
_KNOWN = ("bus", "in_service", *_DECLARED, *_TERMS)
_OTHER_NAMES = {
    "p_min_mw": ("p_min", "min_p_mw"),
    "p_max_mw": ("p_max", "max_p_mw"),
    "ramp_mw": ("ramp",),
    "cost_quadratic": ("c2",),
    "cost_linear": ("c1",),
    "cost_constant": ("c0",),
}
_ANSWERS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no"), False),
    "": None,
}
_BOUND_WORDS = {"ge": "at least", "gt": "above", "le": "at most"}
_LABELS = ("name", "id")
_TRUTH_WORDS = {"true", "false", "t", "f", "yes", "no", "y", "n", "on", "off", "x"}
_STATUS = re.compile(
    r"status|activ|enabl|disabl|online|offline|avail|servic|outage|connected|running|commit|"
    r"operati|retired|clude|^(is)?(on|off|onoff|in|out|use|used|inuse|state|stat)$"
)
"""In a column's key."""
_POINT = re.compile(r"(mw|cost)([1-9][0-9]{0,2})")

Cells = dict[str, Any]
"""The cells of a row that are not empty, by column."""


def read_generator_table(path: Path | Frame, gen: Rows) -> tuple[dict[int, UnitChange], list[str]]:
    """Generator number → its changes, and notes. An empty cell keeps what the case has."""
    table = read_table(path, _KEY)
    found = _value_columns(table)
    notes = _notes_on_other_columns(table, found.values())
    columns = {name: _values(table, name, column) for name, column in found.items()}
    name_columns = [at for at, title in enumerate(table.header) if column_key(title) == "name"]
    changes: dict[int, UnitChange] = {}
    for row, number in enumerate(table.integers(table.require(*_KEY)).tolist()):
        cells = {name: values[row] for name, values in columns.items() if values[row] is not None}
        if problem := _problem(number, cells, gen) or (number in changes and "has two rows."):
            raise table.error(row, f"generator {number} {problem}")
        changes[number] = UnitChange(
            place=f"{table.source}, {table.place(table.lines[row])}",
            name=table.rows[row][name_columns[0]] if name_columns else "",
            in_service=cells.get("in_service"),
            values={name: cell for name, cell in cells.items() if name in _DECLARED},
            cost_row=_cost_row(cells),
        )
    return changes, notes


def _values(table: TextTable, name: str, column: int) -> list[Any]:
    """None for an empty cell."""
    declared, cells = _DECLARED.get(name), table.texts(column)
    if declared and declared.kind is str:
        return [cell or None for cell in cells]
    if name == "in_service" or (declared and declared.kind is bool):
        for row, cell in enumerate(cells):
            if cell.casefold() not in _ANSWERS:
                raise table.error(row, f"{name} is {cell[:60]!r}. Write true or false, or 1 or 0.")
        return [_ANSWERS[cell.casefold()] for cell in cells]
    is_limit = declared is not None and declared.absent in (-inf, inf)
    refuse_other_unit(table, column)
    numbers = table.numbers(column, blank=nan, allow_infinite=is_limit).tolist()
    return [None if isnan(number) else number for number in numbers]


def _value_columns(table: TextTable) -> dict[str, int]:
    points = filter(None, (_POINT.fullmatch(column_key(title)) for title in table.header))
    names = [*_KNOWN, *(f"{point[1]}_{point[2]}" for point in points)]
    found = {name: table.find(name, *_OTHER_NAMES.get(name, ())) for name in names}
    return {name: column for name, column in found.items() if column is not None}


def _notes_on_other_columns(table: TextTable, read: Collection[int]) -> list[str]:
    """A column that may be meant as a known one is refused. Any other is text, and is not read."""
    unread = []
    for column, title in enumerate(table.header):
        key, cells = column_key(title), {cell.casefold() for cell in table.texts(column)} - {""}
        if column in read or key in _KEY + _LABELS or not cells:
            continue
        unknown = f"{table.source}: the column {title!r} is not known."
        if any(re.fullmatch(r"[-+.,\d eE]*\d|inf", cell) for cell in cells):
            raise InputError(
                f"{unknown} Use generator, name, {', '.join(_KNOWN)}, or mw_1, cost_1, mw_2, "
                "cost_2 and so on."
            )
        if cells & _TRUTH_WORDS and (meant := _meant_by(key)):
            raise InputError(
                f"{unknown} If it says what {meant} says, rename it to that, and write true or "
                "false in it. If not, remove it."
            )
        unread.append(repr(title))
    return [f"{table.source}: not read: {listed(unread, 'column', 'columns')}."] if unread else []


def _meant_by(key: str) -> str | None:
    """The known column whose name is near this one, or means the same."""
    by_key = {column_key(name): name for name in _KNOWN}
    if near := get_close_matches(key, by_key, n=1, cutoff=0.7):
        return by_key[near[0]]
    if "particip" in key:
        return "participates"
    return "in_service" if _STATUS.search(key) else None


def _problem(number: int, cells: Cells, gen: Rows) -> str | None:
    if not 1 <= number <= len(gen):
        return f"is not in {gen.source}, whose generators are numbered 1 to {len(gen)}."
    bus = gen["bus"][number - 1]
    if cells.get("bus", bus) != bus:
        return (
            f"is at bus {bus:.15g} in {gen.source}, not at bus {cells['bus']:.15g}. Generators "
            "are numbered by their row in the case, from 1, with those out of service."
        )
    for name, column in _DECLARED.items():
        for relation, bound in column.bounds.items():
            if name in cells and not getattr(operator, relation)(cells[name], bound):
                return (
                    f"has {name} = {cells[name]:g}. Give a value that is "
                    f"{_BOUND_WORDS[relation]} {bound:g}."
                )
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
    return [name for name in cells if _POINT.fullmatch(column_key(name))]


def _points(count: int) -> list[str]:
    return [f"{axis}_{point}" for point in range(1, count + 1) for axis in ("mw", "cost")]
