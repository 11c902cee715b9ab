"""One ISO's private file: JSON with one bus, branch, generator or device on each line."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from ccopf_agents.devices.table import DEVICES
from ccopf_agents.files.entries import device_of, table_of
from ccopf_agents.files.text import read_text
from ccopf_agents.files.validation import validate
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.formats.header import check_format, parse_json
from ccopf_agents.formats.region_checks import check_devices, check_entries, check_size
from ccopf_agents.formats.region_schema import (
    GeneratorEntry,
    QuadraticEntry,
    RegionEntry,
)
from ccopf_agents.model.costs import Cost, QuadraticCost
from ccopf_agents.model.region import Branches, Buses, Generators, Region
from ccopf_agents.model.table import REQUIRED, Table
from ccopf_agents.study.cases.gencost import PIECEWISE, CostError, cost_curve

FORMAT = "ccopf-region"
_TABLES: list[type[Table]] = [Buses, Branches, Generators, *DEVICES.values()]
VERSION = max(column.since for table in _TABLES for column in table.columns().values())
MAX_REGION_BYTES = 2**30
_VERSION_WITH_DEVICES = 2


def region_bytes(region: Region) -> bytes:
    """The content of the region's file, in the lowest version that holds it.

    Every float reads back exactly.
    """
    grid = {"buses": region.buses, "branches": region.branches, "generators": region.generators}
    tables, version = {}, _VERSION_WITH_DEVICES if region.devices else 1
    for key, table in {**grid, **region.devices}.items():
        tables[key], columns = _rows(table), table.columns()
        version = max([version, *(columns[name].since for name in set().union(*tables[key]))])
    head = {
        "format": FORMAT,
        "format_version": version,
        "name": region.name,
        "base_mva": float(region.base_mva),
        "periods": region.buses.load_mw.shape[1],
        "far_buses": {int(bus): owner for bus, owner in region.far_buses.items()},
        "farm_buses": {farm: int(bus) for farm, bus in region.farm_buses.items()},
    }
    values = {key: to_json(value) for key, value in head.items()}
    values |= {key: _json_lines(rows) for key, rows in tables.items()}
    lines = [b'  "%b": %b' % (key.encode(), value) for key, value in values.items()]
    return b"{\n" + b",\n".join(lines) + b"\n}\n"


def read_region(path: Path) -> Region:
    return parse_region(read_text(path, MAX_REGION_BYTES), str(path))


def parse_region(text: str, source: str) -> Region:
    document = parse_json(text, source)
    check_format(document, FORMAT, VERSION)
    check_size(document)
    entry = validate(RegionEntry, document)
    check_entries(entry, document)
    costs = [_cost(unit, row, document) for row, unit in enumerate(entry.generators)]
    region = Region(
        name=entry.name,
        base_mva=entry.base_mva,
        buses=table_of(Buses, entry.buses, entry.periods),
        branches=table_of(Branches, entry.branches, entry.periods),
        generators=table_of(
            Generators, entry.generators, entry.periods, cost=np.array(costs, dtype=object)
        ),
        far_buses=entry.far_buses,
        farm_buses=entry.farm_buses,
        devices={
            key: device_of(kind, entries, entry.periods, document)
            for key, kind in DEVICES.items()
            if (entries := getattr(entry, key))
        },
    )
    for row, name, message in region.generators.faults():
        raise document.error(("generators", row, name), message)
    check_devices(region, document)
    return region


def _rows(table: Table) -> list[dict[str, Any]]:
    """The table's rows, each without the values that are its defaults."""
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for key, column in table.columns().items():
        default = column.default if column.absent is None or column.default is REQUIRED else None
        words = {number: word for word, number in column.words.items()}
        for row, value in zip(rows, _plain(getattr(table, key)), strict=True):
            if value != default:
                row[key] = words.get(value, value) if words else value
    return rows


def _json_lines(rows: list[dict[str, Any]]) -> bytes:
    if not rows:
        return b"[]"
    texts = [value for row in rows for value in row.values() if isinstance(value, str)]
    if any(sign in text for text in texts for sign in ",:"):
        lines = [json.dumps(row, ensure_ascii=False).encode() for row in rows]
    else:  # Many times quicker. No user's text holds a sign that is replaced.
        text = to_json(rows)[1:-1].replace(b',"', b', "').replace(b'":', b'": ')
        lines = [text.replace(b"},{", b"},\n    {")]
    return b"[\n    " + b",\n    ".join(lines) + b"\n  ]"


def _plain(column: Any) -> list[Any]:
    if column.dtype == object:
        return [{k: np.asarray(v, float).tolist() for k, v in asdict(c).items()} for c in column]
    if column.dtype.kind == "U":
        return list(column.tolist())
    cells = np.where(np.isfinite(column), column.astype(object), np.array(None)).tolist()
    if column.ndim == 2:
        is_constant = (column == column[:, :1]).all(axis=1)
        return [row[0] if same else row for row, same in zip(cells, is_constant, strict=True)]
    return list(cells)


def _cost(unit: GeneratorEntry, row: int, document: Document) -> Cost | None:
    cost, place = unit.cost, ("generators", row, "cost")
    if isinstance(cost, QuadraticEntry):
        return QuadraticCost(cost.quadratic, cost.linear, cost.constant)
    if len(cost.p_mw) != len(cost.cost_per_h):
        raise document.error(place, "needs one cost_per_h for each p_mw.")
    points = [term for point in zip(cost.p_mw, cost.cost_per_h, strict=True) for term in point]
    try:
        return cost_curve([PIECEWISE, 0, 0, len(cost.p_mw), *points], -np.inf, np.inf)
    except CostError as error:
        raise document.error(place, str(error)) from None
