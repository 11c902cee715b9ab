"""Each bus's load in each period, from factors or from MW per region, area or bus."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_bus_periods
from ccopf_agents.files.table import column_key
from ccopf_agents.files.validation import listing
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.loads import Load, LoadColumn, scaled_by_factors, spread_over_buses
from ccopf_agents.study.regions.assign import rows_by_label
from ccopf_agents.study.series.read import SeriesFiles
from ccopf_agents.study.series.schema import SeriesFile
from ccopf_agents.study.series.series import Series

_FACTOR_COLUMNS = ("factor", "load_factor", "factor_pu", "load_pu", "load_profile", "multiplier")
_TOTAL_COLUMNS = ("load_mw", "total_mw", "demand_mw", "mw", "total")
_LOAD_FORMS = ("{}", "{}mw", "{}load", "{}loadmw", "load{}", "load{}mw")
_BusRows = Mapping[str, Ints]


def read_load(
    profile: Sequence[float] | str | SeriesFile,
    case: Case,
    region_rows: _BusRows,
    files: SeriesFiles,
    other_columns: Collection[str] = (),
) -> Load:
    """A file may also hold `other_columns`, such as the farms'."""
    if isinstance(profile, str | SeriesFile):
        series = files.open(profile, "load_profile", region_rows, _FACTOR_COLUMNS + _TOTAL_COLUMNS)
        check_bus_periods("load_profile", len(case.buses), len(series.rows))
        column = series.column if series.use.source.column else series.table.find(*_FACTOR_COLUMNS)
        if column is None or not series.is_share(column):
            groups = _column_groups(series, case, region_rows, other_columns, files.notes)
            header, source = series.table.header, series.table.source
            columns = [
                LoadColumn(header[at], rows, series.values(at, case.buses.load_mw[rows].sum()))
                for at, rows in groups.items()
            ]
            return spread_over_buses(case, columns, len(series.rows), source, files.notes)
        factors = series.values(column, case.buses.load_mw.sum(), per_unit=True)
        for period in np.flatnonzero(factors < 0)[:1]:
            raise series.table.error(series.rows[period, 0], "a factor cannot be negative.")
    else:
        check_bus_periods("load_profile", len(case.buses), len(profile))
        factors = np.array(profile)
    return scaled_by_factors(case, factors, files.notes)


class _Reading(NamedTuple):
    """A file's columns, taken to name regions, or areas, or buses."""

    kind: str
    bus_rows: _BusRows
    group_of_column: dict[int, str]

    def lacking(self, case: Case) -> list[str]:
        """The regions or areas that have load and no column. A bus may keep the case's load."""
        if self.kind == "bus":
            return []
        loaded = [name for name, rows in self.bus_rows.items() if case.buses.load_mw[rows, 0].any()]
        return [name for name in loaded if name not in self.group_of_column.values()]


def _column_groups(
    series: Series, case: Case, regions: _BusRows, others: Collection[str], notes: list[str]
) -> dict[int, Ints]:
    """The bus rows whose load each column gives."""
    if series.column is not None:
        return {series.column: np.arange(len(case.buses))}
    isolated = {f"bus{bus}": np.zeros(0, np.int64) for bus in case.isolated_buses}
    buses = isolated | rows_by_label("bus", case.buses.number)
    kinds = {"region": regions, "area": rows_by_label("area", case.area), "bus": buses}
    readings = [_Reading(kind, rows, _match(series.titles, rows)) for kind, rows in kinds.items()]
    used = {column for reading in readings for column in reading.group_of_column}
    fitting = [reading for reading in readings if reading.group_of_column.keys() == used]
    total = series.find(*_TOTAL_COLUMNS)
    known = {total, *used, *_match(series.titles, others)}
    strays = [repr(series.table.header[c]) for c in series.titles if c not in known]
    # A stray column with a number in its name is more likely a wrong bus than a remark.
    if not fitting or re.search("[0-9]", "".join(strays)) or (total is None and not used):
        is_to_blame = strays and (used or len(strays) == 1)
        fix = f" Rename or remove {listing(strays)}." if is_to_blame else ""
        raise InputError(
            f"{series.table.source} needs a column `factor`, a column `load_mw`, or columns of MW "
            f"that all name regions ({listing(list(regions))}) or all name buses.{fix} "
            f"{series.choices()}"
        )
    if strays:
        notes.append(f"{series.table.source}: not read as load: column {listing(strays)}.")
    if total is not None and not used:
        return {total: np.arange(len(case.buses))}
    reading = _only_reading(series, fitting, case)
    for group, count in Counter(reading.group_of_column.values()).items():
        if count > 1:
            raise InputError(f"{series.table.source} has two columns for {group}. Remove one.")
    return {column: reading.bus_rows[group] for column, group in reading.group_of_column.items()}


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
