"""One ISO's results as CSV files, with a row for each period and element."""

import csv
import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from ccopf_agents.formats.private_files import publish, stage, staged
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.run_folder.layout import RESULT_FILES

Columns = Mapping[str, NDArray[Any]]

_ROWS_AT_ONCE = 20_000
_STARTS_A_FORMULA = ("=", "+", "-", "@", "'")


def stage_results(folder: Path, region: Region, result: RegionResult) -> None:
    """Write every table under a hidden name."""
    for name, columns in result_tables(region, result).items():
        stage(folder / f"{name}.csv", _as_csv(columns))


def publish_results(folder: Path) -> None:
    for name in RESULT_FILES:
        if staged(folder / name).exists():
            publish(folder / name)


def result_tables(region: Region, result: RegionResult) -> dict[str, Columns]:
    """Each file's columns, by the file's name without `.csv`."""
    units, buses, branches = region.generators, region.buses, region.branches
    flows, voltages, energy = result.flows, result.voltages, result.energy_price[None, :]
    parts = {"energy": energy, "congestion": result.congestion_price}
    if result.loss_price is not None:
        parts["loss"] = result.loss_price
    tables = {
        "dispatch": _by_period(generator=units.number, bus=units.bus, p_mw=result.dispatch_mw),
        "prices": _by_period(bus=buses.number, price=np.asarray(sum(parts.values())), **parts),
        "lines": _by_period(
            branch=branches.number,
            from_bus=branches.from_bus,
            to_bus=branches.to_bus,
            flow_mw=flows.value,
            low_mw=flows.low,
            high_mw=flows.high,
            rating_mw=branches.rating_mw,
            margin_mw=flows.margin,
            shadow_price=flows.shadow_price,
            **({} if result.arriving_mw is None else {"arriving_mw": result.arriving_mw}),
        ),
        "ties": _ties(region, result),
    }
    if voltages is not None:
        tables["voltages"] = _by_period(
            bus=buses.number,
            voltage_pu=voltages.value,
            low_pu=voltages.low,
            high_pu=voltages.high,
            v_min_pu=buses.v_min_pu,
            v_max_pu=buses.v_max_pu,
            margin_pu=voltages.margin,
            shadow_price=voltages.shadow_price,
        )
    if result.reserves is not None:
        tables["reserves"] = _by_period(generator=units.number, **vars(result.reserves))
    for key, device in region.devices.items():
        values = {name: result.devices[key][name] for name in device.result_columns}
        tables[key] = _by_period(**device.labels, **values)
    return tables


def table_digests(result: RegionResult) -> dict[str, str]:
    """For each table of the schedule beside the dispatch, a digest of its values alone."""
    tables = {**result.devices, **({"reserves": vars(result.reserves)} if result.reserves else {})}
    return {
        name: hashlib.sha256(
            np.array([columns[key] + 0.0 for key in sorted(columns)], dtype="<f8").tobytes()
        ).hexdigest()
        for name, columns in sorted(tables.items())
    }


def _ties(region: Region, result: RegionResult) -> Columns:
    is_tie = region.is_tie
    ties, leaves = region.branches.take(is_tie), region.owns_branch[is_tie]
    far_bus = np.where(leaves, ties.to_bus, ties.from_bus)
    arriving_mw = result.flows.value if result.arriving_mw is None else result.arriving_mw
    return _by_period(
        branch=ties.number,
        bus=np.where(leaves, ties.from_bus, ties.to_bus),
        far_bus=far_bus,
        far_iso=np.array([region.far_buses[bus] for bus in far_bus.tolist()], dtype=str),
        export_mw=np.where(leaves[:, None], result.flows.value[is_tie], -arriving_mw[is_tie]),
    )


def _by_period(**columns: NDArray[Any]) -> Columns:
    """Columns given per element, or per element × period, as one row for each of both."""
    grids = np.broadcast_arrays(*(c[:, None] if c.ndim == 1 else c for c in columns.values()))
    elements, periods = grids[0].shape
    return {"period": np.repeat(np.arange(1, periods + 1), elements)} | {
        name: grid.T.ravel() for name, grid in zip(columns, grids, strict=True)
    }


def _as_csv(columns: Columns) -> bytes:
    parts = [",".join(columns).encode() + b"\n"]
    has_text = any(column.dtype.kind == "U" for column in columns.values())
    for start in range(0, len(columns["period"]), _ROWS_AT_ONCE):
        cells = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns.values()]
        parts.append(_text_rows(cells) if has_text else _number_rows(cells))
    return b"".join(parts)


def _number_rows(columns: list[list[Any]]) -> bytes:
    """Shortest exact digits, several times faster than `repr`. What is not finite is left empty."""
    width = len(columns)
    cells: list[Any] = [None] * (width * len(columns[0]))
    for at, column in enumerate(columns):
        cells[at::width] = column
    text = np.frombuffer(to_json(cells, inf_nan_mode="null"), np.uint8)[1:].copy()
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = text[-1] = ord("\n")
    return text.tobytes().translate(None, delete=b"nul")


def _text_rows(columns: list[list[Any]]) -> bytes:
    text, safe = io.StringIO(), (map(inert, c) if isinstance(c[0], str) else c for c in columns)
    csv.writer(text, lineterminator="\n").writerows(zip(*safe, strict=True))
    return text.getvalue().encode()


def inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell
