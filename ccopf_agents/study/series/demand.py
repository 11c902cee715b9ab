"""Each bus's load in each period, from factors or from MW per region, area or bus."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_BUS_PERIODS
from ccopf_agents.files.table import column_key
from ccopf_agents.files.validation import listing
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.loads import Load, LoadColumn, scaled_by_factors, spread_over_buses
from ccopf_agents.study.regions.assign import rows_by_label
from ccopf_agents.study.series.read import Series, SeriesFiles
from ccopf_agents.study.series.schema import SeriesFile

_FACTOR_COLUMNS = ("factor", "load_factor", "factor_pu", "load_pu", "load_profile", "multiplier")
_TOTAL_COLUMNS = ("load_mw", "total_mw", "demand_mw", "mw", "total")
_LOAD_FORMS = ("{}", "{}mw", "{}load", "{}loadmw", "load{}", "load{}mw")
_FACTOR_WORD = re.compile(r"factor|multiplier|load.?profile$|(?<![a-z])p\.?u(?![a-z])|%", re.I)
_SUSPICIOUS_FACTOR = 5


def read_load(
    profile: Sequence[float] | str | SeriesFile,
    case: Case,
    region_rows: Mapping[str, Ints],
    files: SeriesFiles,
    other_columns: Collection[str] = (),
) -> Load:
    """A file may also hold `other_columns`, such as the farms'."""
    if isinstance(profile, str | SeriesFile):
        series = files.open(profile, [*_FACTOR_COLUMNS, *_TOTAL_COLUMNS, *region_rows])
        _check_size(case, len(series.rows))
        column = _factor_column(series)
        if column is None:
            groups = _column_groups(series, case, region_rows, other_columns)
            header, source = series.table.header, series.table.source
            columns = [
                LoadColumn(header[at], rows, series.values(at)) for at, rows in groups.items()
            ]
            return spread_over_buses(case, columns, len(series.rows), source, files.notes)
        _note_unread(series, _strays(series, {column}, other_columns))
        factors = series.values(column)
        for period in np.flatnonzero(factors < 0)[:1]:
            raise series.table.error(series.rows[period, 0], "a factor cannot be negative.")
    else:
        _check_size(case, len(profile))
        factors = np.array(profile)
    if factors.max() > _SUSPICIOUS_FACTOR:
        files.notes.append(
            f"load_profile multiplies the case's load by up to {factors.max():g}. "
            "It takes factors, such as 0.95, and neither per cent nor MW."
        )
    return scaled_by_factors(case, factors, files.notes)


def _check_size(case: Case, periods: int) -> None:
    if len(case.buses) * periods > MAX_BUS_PERIODS:
        raise InputError(
            f"load_profile: {periods:,} periods of {len(case.buses):,} buses are more than the "
            f"limit of {MAX_BUS_PERIODS:,} bus-periods. Use fewer periods."
        )


def _factor_column(series: Series) -> int | None:
    if series.source.column is None:
        return series.table.find(*_FACTOR_COLUMNS)
    column = series.column
    return column if column is None or _FACTOR_WORD.search(series.table.header[column]) else None


def _strays(series: Series, read: Collection[int | None], others: Collection[str]) -> list[str]:
    """The titles of the columns that are neither `read` nor one of the `others`."""
    known = {*read, *_match(series.titles, others)}
    return [repr(title) for column, title in series.titles.items() if column not in known]


def _note_unread(series: Series, titles: Sequence[str]) -> None:
    if titles:
        series.files.note(f"{series.table.source}: not read as load: column {listing(titles)}.")


class _Reading(NamedTuple):
    """A file's columns, taken to name regions, or areas, or buses."""

    kind: str
    bus_rows: Mapping[str, Ints]
    group_of_column: dict[int, str]

    def lacking(self, case: Case) -> list[str]:
        """The regions or areas that have load and no column. A bus may keep the case's load."""
        if self.kind == "bus":
            return []
        loaded = [name for name, rows in self.bus_rows.items() if case.buses.load_mw[rows, 0].any()]
        return [name for name in loaded if name not in self.group_of_column.values()]


def _column_groups(
    series: Series, case: Case, region_rows: Mapping[str, Ints], other_columns: Collection[str]
) -> dict[int, Ints]:
    """The bus rows whose load each column gives."""
    if series.column is not None:
        return {series.column: np.arange(len(case.buses))}
    readings = _readings(series, case, region_rows)
    used = {column for reading in readings for column in reading.group_of_column}
    fitting = [reading for reading in readings if reading.group_of_column.keys() == used]
    total = series.table.find(*_TOTAL_COLUMNS)
    strays = _strays(series, {total, *used}, other_columns)
    # A stray column with a number in its name is more likely a wrong bus than a remark.
    if not fitting or re.search("[0-9]", "".join(strays)):
        raise _no_load_columns(series, region_rows, strays, bool(used))
    _note_unread(series, strays)
    if used:
        return _bus_rows_of_columns(series, _only_reading(series, fitting, case))
    if total is None:
        raise _no_load_columns(series, region_rows, strays, some_are_read=False)
    return {total: np.arange(len(case.buses))}


def _readings(series: Series, case: Case, region_rows: Mapping[str, Ints]) -> list[_Reading]:
    isolated = {f"bus{bus}": np.zeros(0, np.int64) for bus in case.isolated_buses}
    kinds = {
        "region": region_rows,
        "area": rows_by_label("area", case.area),
        "bus": isolated | rows_by_label("bus", case.buses.number),
    }
    return [_Reading(kind, rows, _match(series.titles, rows)) for kind, rows in kinds.items()]


def _no_load_columns(
    series: Series, regions: Collection[str], strays: list[str], some_are_read: bool
) -> InputError:
    are_few = some_are_read or len(strays) == 1
    fix = f" Rename or remove {listing(strays)}." if strays and are_few else ""
    return InputError(
        f"{series.table.source} needs a column `factor`, a column `load_mw`, or columns of MW that "
        f"all name regions ({listing(list(regions))}) or all name buses.{fix} "
        f"{series.choices('load_profile')}"
    )


def _only_reading(series: Series, fitting: Sequence[_Reading], case: Case) -> _Reading:
    """Of the readings that use every column, the one that leaves out no load."""
    complete = [reading for reading in fitting if not reading.lacking(case)]
    if not complete:
        raise InputError(
            f"{series.table.source} has no column for {listing(fitting[0].lacking(case))}. Give "
            f"the load of every {fitting[0].kind} that has any."
        )
    kind = complete[0].kind
    if kind != "bus" and complete[-1].kind == "bus":
        titles = [series.titles[column] for column in complete[0].group_of_column]
        raise InputError(
            f"{series.table.source}: the columns {listing(titles)} are ambiguous: they could be "
            f"{kind}s or buses. Name them like `{kind} {titles[0]}` or `bus {titles[0]}`."
        )
    return complete[0]


def _bus_rows_of_columns(series: Series, reading: _Reading) -> dict[int, Ints]:
    for group, count in Counter(reading.group_of_column.values()).items():
        if count > 1:
            raise InputError(f"{series.table.source} has two columns for {group}. Remove one.")
    return {column: reading.bus_rows[group] for column, group in reading.group_of_column.items()}


def _spellings(group: str) -> list[str]:
    """The keys of a group's column: `area1` is also `Area 1 (MW)`, `region 1` and `1`."""
    names = [column_key(group)]
    if numbered := re.fullmatch(r"(area|zone|bus)([0-9]+)", group):
        names.append(numbered[2])
    if not (numbered and numbered[1] == "bus"):
        names += [f"region{name}" for name in names]
    return [form.format(name) for name in names for form in _LOAD_FORMS]


def _match(titles: Mapping[int, str], groups: Collection[str]) -> dict[int, str]:
    """The group that each column names: by its exact name, or else by a spelling of no other."""
    meanings = defaultdict(set)
    for group in groups:
        for key in _spellings(group):
            meanings[key].add(group)
    matched = {}
    for column, title in titles.items():
        # A spreadsheet may save the heading 1 as 1.0.
        key = column_key(re.sub(r"^([0-9]+)[.,]0+$", r"\1", title))
        options = {title} if title in groups else meanings[key]
        if len(options) == 1:
            (matched[column],) = options
    return matched
