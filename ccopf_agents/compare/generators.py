"""In what the generators of two studies differ, unit by unit and column by column."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ccopf_agents.files.validation import listing
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.region import Generators, Region, named

_LABELS = ("number", "name")
_MOST_NAMED = 4


def generator_differences(
    pairs: Iterable[tuple[Region, Region]], calendar: Calendar
) -> Iterator[str]:
    """A sentence for each column. `pairs` has each ISO's region in A and in B."""
    only: dict[str, list[str]] = {"A": [], "B": []}
    changed: dict[str, list[tuple[str, str]]] = {}
    for a, b in pairs:
        in_a, in_b = _by_number(a.generators), _by_number(b.generators)
        for number in sorted(in_a | in_b):
            names = [own[number]["name"] for own in (in_b, in_a) if number in own]
            unit = f"{named(number, names[0] or names[-1])} of {a.name}"
            if number not in in_a or number not in in_b:
                only["A" if number in in_a else "B"].append(unit)
                continue
            for column, value in in_a[number].items():
                how = _change(value, in_b[number][column], calendar)
                if how and column not in _LABELS:
                    changed.setdefault(column, []).append((unit, how))
    for run, units in only.items():
        if units:
            yield f"Only {run} has {_some(units)} in service."
    for column, changes in changed.items():
        (first, how), units = changes[0], [unit for unit, _ in changes]
        yield (
            f"{column} of generator {first} {how}."
            if len(units) == 1
            else f"{column} differs for {_some(units)}."
        )


def _by_number(units: Generators) -> dict[int, dict[str, Any]]:
    columns = {name: getattr(units, name).tolist() for name in units.columns()}
    return {
        number: {name: values[row] for name, values in columns.items()}
        for row, number in enumerate(columns["number"])
    }


def _change(a: Any, b: Any, calendar: Calendar) -> str:
    """Empty if there is none. Series of different lengths are compared as far as both go."""
    if isinstance(a, list):
        periods = max(len(a), len(b)) if 1 in (len(a), len(b)) else min(len(a), len(b))
        a, b = np.resize(a, periods).tolist(), np.resize(b, periods).tolist()
        changes = [_change(*pair, calendar) for pair in zip(a, b, strict=True)]
        if len(set(changes)) == 1:
            return changes[0]
        where = [index for index, change in enumerate(changes) if change]
        first = f"{calendar.period(where[0] + 1)}, where it {changes[where[0]]}"
        return f"differs in {len(where)} of {periods} periods, first in {first}"
    if a == b or _words(a) == _words(b) == "not set":
        return ""
    if not isinstance(a, float | int | str):
        return "is another curve in B than in A"
    return f"is {_words(a)} in A and {_words(b)} in B"


def _words(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if np.isfinite(value) else "not set"
    return str(value).lower() if isinstance(value, bool) else str(value) or "not set"


def _some(units: list[str]) -> str:
    return f"generator{'s' * (len(units) > 1)} {listing(units, _MOST_NAMED)}"
