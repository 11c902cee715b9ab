"""Which ISO each bus belongs to."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ccopf_agents.files.bounds import MAX_ISOS
from ccopf_agents.files.paths import locate
from ccopf_agents.files.table import read_table
from ccopf_agents.files.validation import listing
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.regions.names import names_problem

_BUS_COLUMNS = ("bus", "bus_id", "bus_i", "bus_number", "bus_no", "node")
_REGION_COLUMNS = ("region", "iso", "region_name", "operator")


def assign_buses(
    regions: str | int | Mapping[str, Sequence[int]], case: Case, document: Document, folder: Path
) -> dict[str, Ints]:
    """Each region's rows in `case.buses`, for the study's key `regions`."""
    if isinstance(regions, str) and regions.isdecimal():
        regions = int(regions[:9])
    if isinstance(regions, int):
        if not 1 <= regions <= min(len(case.buses), MAX_ISOS):
            raise document.error(
                ["regions"],
                f"{len(case.buses)} buses cannot make {regions} regions. Ask for at least 1, and "
                f"at most the number of buses and the limit of {MAX_ISOS} ISOs.",
            )
        from ccopf_agents.study.regions.partition import partition_buses

        rows = rows_by_label("iso", partition_buses(case, regions) + 1)
    elif regions == "from_case":
        rows = rows_by_label("area", case.area)
    elif regions == "from_zones":
        rows = rows_by_label("zone", case.zone)
    elif isinstance(regions, str):
        path = locate(regions, folder)
        if not path.suffix and not path.exists():
            raise document.error(
                ["regions"],
                f"{regions!r} is not a file. Write from_case, from_zones, a count, a CSV file or "
                "`name: [bus numbers]` entries.",
            )
        rows = _listed_rows(_read_region_table(path, case), case, document)
    else:
        rows = _listed_rows(regions, case, document)
    if problem := names_problem(list(rows)):
        raise document.error(["regions"], problem)
    return rows


def rows_by_label(prefix: str, labels: Ints) -> dict[str, Ints]:
    """The rows of each label, such as `area1`, in rising order of the labels."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    groups = np.split(order, starts[1:])
    return {f"{prefix}{value}": rows for value, rows in zip(values, groups, strict=True)}


def _listed_rows(
    regions: Mapping[str, Sequence[int]], case: Case, document: Document
) -> dict[str, Ints]:
    row_of = {bus: row for row, bus in enumerate(case.buses.number.tolist())}
    owner: dict[int, str] = {}
    rows = {}
    for name, buses in regions.items():
        place = ("regions", name)
        for bus in buses:
            if bus not in row_of and bus not in case.isolated_buses:
                raise document.error(place, f"{case.source} has no bus {bus}. Remove it.")
            if bus in owner:
                again = "listed twice" if owner[bus] == name else f"also in {owner[bus]!r}"
                raise document.error(place, f"bus {bus} is {again}. Put it in one region, once.")
            owner[bus] = name
        rows[name] = np.array(sorted(row_of[bus] for bus in buses if bus in row_of), np.int64)
        if not len(rows[name]):
            raise document.error(place, "has no bus in service. Give it buses, or remove it.")
    if missing := [bus for bus in row_of if bus not in owner]:
        subject = "bus {} is" if len(missing) == 1 else "buses {} are"
        raise document.error(
            ["regions"], f"{subject.format(listing(missing))} in no region. Put every bus in one."
        )
    return rows


def _read_region_table(path: Path, case: Case) -> dict[str, list[int]]:
    """Regions in the order in which the table first names them."""
    table = read_table(path, _BUS_COLUMNS)
    column = table.find(*_REGION_COLUMNS)
    if column is None:
        column = table.require("region", "area", "zone")
    buses = table.integers(table.require(*_BUS_COLUMNS)).tolist()
    known = case.isolated_buses.union(case.buses.number.tolist())
    line_of: dict[int, int] = {}
    regions: dict[str, list[int]] = {}
    for row, (bus, name) in enumerate(zip(buses, table.texts(column), strict=True)):
        if bus not in known:
            raise table.error(row, f"{case.source} has no bus {bus}. Remove the row.")
        if bus in line_of:
            raise table.error(row, f"bus {bus} is also on line {line_of[bus]}. Keep one row.")
        line_of[bus] = table.lines[row]
        if bus in case.isolated_buses:
            continue
        if not name:
            raise table.error(row, f"bus {bus} has no region. Name one.")
        regions.setdefault(name, []).append(bus)
    return regions
