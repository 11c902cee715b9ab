"""The tables of a network saved by pandapower's `to_json`. Nothing in the file is ever run."""

import json
from dataclasses import dataclass
from math import isnan
from typing import Any

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_bus_count
from ccopf_agents.files.json_size import check_json_size


@dataclass(frozen=True)
class Element:
    """One row. `element["p_mw"]` is a number that must be there."""

    source: str
    table: str
    index: int
    cells: dict[str, Any]

    @property
    def place(self) -> str:
        return f"net.{self.table}[{self.index}]" if self.table else "net"

    @property
    def in_service(self) -> bool:
        return bool(self.get("in_service", True))

    def __getitem__(self, column: str) -> float:
        value = self.get(column, float("nan"))
        if isnan(value):
            raise self.error(f"{column} is missing. Give it.")
        return value

    def get(self, column: str, default: float) -> float:
        value = self.cells.get(column)
        if isinstance(value, dict):  # A numpy scalar.
            value = value.get("_object", value)
        if value is None:
            return default
        if not isinstance(value, int | float) or 1e300 < abs(value) < float("inf"):
            raise self.error(f"{column} is {str(value)[:40]!r}. Give a number.")
        return default if isnan(value) else float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self[column] if default is None else self.get(column, default)
        if value <= 0:
            raise self.error(f"{column} is {value:g}. Give a positive number.")
        return value

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        return value if isinstance(value, str) else ""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place}: {problem}")


class Net:
    """`net["bus"]` lists a table's rows; a table that is not there has none."""

    def __init__(self, source: str, text: str) -> None:
        self._source = source
        check_json_size(text, source)
        try:
            members = _unwrap(json.loads(text))
        except json.JSONDecodeError as error:
            raise InputError(f"{source}, line {error.lineno}: not JSON ({error.msg}).") from None
        except RecursionError, ValueError:
            members = None
        if not (isinstance(members, dict) and _is_frame(members.get("bus"))):
            raise InputError(f"{source} is not a pandapower network. Save one with `to_json`.")
        self.tables = {
            name: self._rows(name, frame)
            for name, frame in members.items()
            if _is_frame(frame) and not name.startswith(("res_", "_")) and "geodata" not in name
        }
        self.settings = Element(source, "", 0, members)
        """Such as sn_mva and f_hz."""
        if "sn_kva" in members:
            raise InputError(f"{source} is from pandapower 1. Load and save it with a newer one.")

    def __getitem__(self, table: str) -> list[Element]:
        return self.tables.get(table, [])

    def _rows(self, name: str, frame: dict[str, Any]) -> list[Element]:
        try:
            table = _unwrap(frame)
            if "columns" not in table:  # Column → index → cell, as older versions wrote it.
                indices: dict[str, Any] = next(iter(table.values()), {})
                table = {
                    "columns": list(table),
                    "index": [int(index) for index in indices],
                    "data": [[cells[index] for cells in table.values()] for index in indices],
                }
            if name == "bus":
                check_bus_count(self._source, table["index"])
            return [
                Element(self._source, name, index, dict(zip(table["columns"], row, strict=True)))
                for index, row in zip(table["index"], table["data"], strict=True)
            ]
        except AttributeError, KeyError, RecursionError, TypeError, ValueError:
            raise InputError(f"{self._source}: net.{name} is damaged. Save it again.") from None


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and str(value.get("_class")).endswith("DataFrame")


def _unwrap(value: Any) -> Any:
    """pandapower wraps each object with its class, and many as JSON within a string."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
        return json.loads(value) if isinstance(value, str) else value
    return value
