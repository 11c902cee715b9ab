"""The most that each generator can give in each period, from lists and from series files."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.numerals import is_number
from ccopf_agents.files.table import column_key
from ccopf_agents.files.validation import listed, listing, suggest
from ccopf_agents.files.yaml_file import Document, Place
from ccopf_agents.model.arrays import Floats
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.schema import Availability
from ccopf_agents.study.series.read import SeriesFiles
from ccopf_agents.study.series.schema import SeriesFile
from ccopf_agents.study.series.series import Series

_KEY = "availability_mw"
_NUMBERED = re.compile(r"(?:generator|gen|unit)[ _#-]*([0-9]{1,9})(?:[ _(\[]*mw[)\]]?)?", re.I)


class _Given(NamedTuple):
    place: Place
    generator: int
    values_mw: Floats
    is_singled_out: bool = False
    """Whether a mapping names the unit. That goes before a file's column for it."""


def read_availability(
    spec: Availability, case: Case, periods: int, files: SeriesFiles, document: Document
) -> Floats:
    """Generator × period; infinite for a unit that has none."""
    units, reader = case.generators, _Reader(case, periods, files, document)
    in_files, singled_out = dict[int, Floats](), dict[int, Floats]()
    for place, number, values_mw, is_singled_out in reader.series(spec, (_KEY,)):
        given = singled_out if is_singled_out else in_files
        if number in given:
            raise document.error(place, f"generator {number} has two series. Keep one.")
        if len(values_mw) != periods:
            raise document.error(
                place,
                f"has {len(values_mw)} periods, but load_profile has {periods}. Give every series "
                "the same length.",
            )
        given[number] = values_mw
    if twice := sorted(in_files.keys() & singled_out.keys()):
        files.notes.append(
            f"{_KEY} names {listed(twice, 'generator', 'generators')}, so a file's column for the "
            "same is not used."
        )
    given = in_files | singled_out
    availability_mw = np.full((len(units), periods), np.inf)
    for row, number in enumerate(units.number.tolist()):
        availability_mw[row] = given.pop(number, np.inf)
    if given:
        idle = listed(given, "generator", "generators")
        files.notes.append(
            f"{_KEY} has no effect on {idle}: out of service. A `generators` table with the "
            "column in_service can switch units on."
        )
    return availability_mw


def dropped_availability(study: Mapping[str, Any], overridden: Mapping[str, Any]) -> list[str]:
    """A note if a mapping that is meant to take out a few units replaces the study's own files."""
    before, after = study.get(_KEY), overridden.get(_KEY)
    if after is before or not isinstance(after, dict) or not after or "file" in after:
        return []
    if before in (None, "none", [], {}) or (isinstance(before, dict) and before.keys() <= {*after}):
        return []
    return [
        f"{_KEY} replaces all that the study gives there, so other units lose their series. To "
        f"keep those, list the study's entries too: {_KEY}=[FILE, ..., {{UNIT: 0}}]."
    ]


class _Reader:
    def __init__(self, case: Case, periods: int, files: SeriesFiles, document: Document) -> None:
        self._case, self._periods, self._files, self._document = case, periods, files, document
        self._numbers = case.idle_generators.union(case.generators.number.tolist())
        units = case.generators
        self._p_max_mw = dict(zip(units.number.tolist(), units.p_max_mw.tolist(), strict=True))
        self._shown = dict(zip(units.number.tolist(), units.name.tolist(), strict=True))
        self._names = [*filter(None, (self._shown | dict(case.generator_names)).values())]
        self._by_key: dict[str, list[int]] = {}
        for number, name in case.generator_names.items():
            self._by_key.setdefault(column_key(name), []).append(number)

    def series(self, spec: Availability, place: Place) -> Iterator[_Given]:
        if isinstance(spec, dict):
            for key, profile in spec.items():
                own = (*place, key)
                title = f"generator {key}" if re.fullmatch("[0-9]+", key) else key
                number = self._generator(title, own)
                yield _Given(own, number, self._one_series(profile, number, own), True)
        elif isinstance(spec, list):
            for position, entry in enumerate(spec):
                yield from self.series(entry, (*place, position))
        else:
            yield from self._columns(spec, place)

    def _columns(self, source: str | SeriesFile, place: Place) -> Iterator[_Given]:
        series = self._files.open(source, _KEY, self._names)
        if all(_is_text(series, column) for column in series.parts):
            raise InputError(f"{series.table.source} has no column of MW. Add one per generator.")
        for column, title in series.titles.items():
            if (
                not series.use.source.column
                and not self._matches(title)
                and _is_text(series, column)
            ):
                self._files.notes.append(f"{series.table.source}: column {title!r} is not read.")
                continue
            number = self._generator(
                title, place, f"{series.table.source}, column {series.table.header[column]!r}: "
            )
            yield _Given(place, number, self._values_mw(series, column, number))

    def _one_series(
        self, profile: float | list[float] | str | SeriesFile, number: int, place: Place
    ) -> Floats:
        if isinstance(profile, float):
            return np.full(self._periods, profile)
        if isinstance(profile, list):
            return np.array(profile)
        series = self._files.open(profile, str(place[-1]), self._names)
        columns = [c for c, title in series.titles.items() if self._matches(title) == [number]]
        if series.column is not None:
            columns = [series.column]
        if len(columns) != 1:
            raise self._document.error(
                place,
                f"{series.table.source} has {len(columns)} columns for generator {number}. "
                + series.choices(),
            )
        return self._values_mw(series, columns[0], number)

    def _values_mw(self, series: Series, column: int, number: int) -> Floats:
        """A share is a part of the unit's Pmax."""
        title, p_max_mw = series.table.header[column], self._p_max_mw.get(number, 0.0)
        if np.isinf(p_max_mw) and series.is_share(column):
            raise InputError(
                f"{series.table.source}: {title!r} holds shares, but generator {number} has no "
                "Pmax. Give it one in `generators`, or write MW."
            )
        values_mw = series.values(column, p_max_mw)
        for period in np.flatnonzero(values_mw < 0)[:1]:
            raise series.table.error(
                series.rows[period, 0],
                f"{title!r} is {values_mw[period]:g}, but {_KEY} cannot be negative. Write 0 for "
                "a unit that is off.",
            )
        return values_mw

    def _matches(self, title: str) -> list[int]:
        """The generators that `title` can mean. A name as it is spelled beats a similar one.

        A name from the case itself counts last.
        """
        key = column_key(title)
        alike = self._by_key.get(key) or self._by_key.get(key.removesuffix("mw"), [])
        named = [n for n in alike if self._case.generator_names[n] == title] or alike
        numbered = [int(match[1])] if (match := _NUMBERED.fullmatch(title)) else []
        found = sorted({*named, *self._numbers.intersection(numbered)})
        return found or [number for number, name in self._shown.items() if name and name == title]

    def _generator(self, title: str, place: Place, where: str = "") -> int:
        matches = self._matches(title)
        if len(matches) == 1:
            return matches[0]
        if matches:
            problem = f"this could be generator {listing(matches)}. Rename them in `generators`."
        elif _NUMBERED.fullmatch(title):
            problem = (
                f"{self._case.source} has no such generator. They are numbered by their row in "
                f"the case, from 1 to {max(self._numbers, default=0)}."
            )
        else:
            problem = "no generator is called so. Write `generator 7`, or a `name` from the "
            problem += f"`generators` table. {suggest(title, self._names) if self._names else ''}"
        raise self._document.error(place, where + problem.strip())


def _is_text(series: Series, column: int) -> bool:
    """Remarks, as opposed to the numbers of a misspelt generator."""
    return not any(map(is_number, set(series.table.texts(column))))
