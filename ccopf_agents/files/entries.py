"""The rows of a `Table` as entries of a file, checked by the table's own declarations."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Discriminator, Field, Tag, create_model

from ccopf_agents.files.values import LARGEST, NUMERIC
from ccopf_agents.files.yaml_file import Document, Place
from ccopf_agents.model.device import Device
from ccopf_agents.model.table import REQUIRED, Column, Table

_LARGEST_NUMBER = 2**53


def entry_model(
    table: type[Table], base: type[BaseModel], kinds: Mapping[type, Any]
) -> type[BaseModel]:
    """A model of one row. `kinds` replaces the plain type of a kind of column."""
    strict = base.model_config.get("strict", False)
    declared = {
        name: _field(column, kinds, strict=strict) for name, column in table.columns().items()
    }
    return create_model(f"{table.__name__}Entry", __base__=base, **declared)


def table_of[T: Table](
    table: type[T], entries: Sequence[BaseModel], periods: int, **ready: Any
) -> T:
    """`ready` holds the columns that are not plain values. Lists must have `periods` values."""
    for name, column in table.columns().items():
        if name in ready:
            continue
        cells = list(map(attrgetter(name), entries))
        if column.words:
            cells = [column.words.get(cell, cell) for cell in cells]
        if column.per_period:
            values = np.empty((len(entries), periods))
            for row, cell in enumerate(cells):
                values[row] = cell
        else:
            values = np.array(cells, dtype=np.int64 if column.kind is int else column.kind)
        ready[name] = values
        if column.absent is not None:  # None has become NaN.
            values[np.isnan(values)] = column.absent
    return table(**ready)


def device_of(
    kind: type[Device], entries: Sequence[BaseModel], periods: int, document: Document
) -> Device:
    """The checked devices that `document` lists under their key."""
    for place, message in entry_faults(kind, entries, periods):
        raise document.error((kind.key, *place), message)
    device = table_of(kind, entries, periods)
    for row, name, message in device.faults():
        raise document.error((kind.key, row, name), message)
    return device


def entry_faults(
    table: type[Table], entries: Sequence[BaseModel], periods: int
) -> Iterator[tuple[Place, str]]:
    """Elements that cannot be told apart, and series of another length."""
    columns = table.columns()
    label = next(iter(columns))
    series = [name for name, column in columns.items() if column.per_period]
    other_texts = [name for name, column in columns.items() if column.kind is str and name != label]
    seen = set()
    for row, entry in enumerate(entries):
        name = getattr(entry, label)
        if isinstance(name, str) and not (name.strip() and name.isprintable()):
            yield (row, label), "is empty or has a control character. Rename it."
        if name in seen:
            yield (row, label), f"{name!r} is repeated. Give each its own."
        seen.add(name)
        for key in other_texts:
            if not getattr(entry, key).isprintable():
                yield (row, key), "has a control character. Remove it."
        for key in series:
            if isinstance(values := getattr(entry, key), list) and len(values) != periods:
                wanted = f"Give one for each of the {periods} periods, or a single number."
                yield (row, key), f"has {len(values)} values. {wanted}"


def _field(column: Column, kinds: Mapping[type, Any], *, strict: bool) -> Any:
    """Unless `strict`, numbers are as lenient and as bounded as the other numbers of a study."""
    kind = kinds.get(column.kind, column.kind)
    bounds: dict[str, Any] = dict(column.bounds)
    if column.kind is int:
        bounds |= {"ge": -_LARGEST_NUMBER, "le": _LARGEST_NUMBER}
    elif column.kind is float and not strict:
        bounds = ({} if "gt" in bounds else {"ge": -LARGEST}) | {"le": LARGEST} | bounds
    if bounds:
        kind = Annotated[kind, Field(**bounds)]
    if bounds and not strict:
        kind = Annotated[kind, NUMERIC]
    if column.words:
        word: Any = Annotated[Literal[*column.words], Tag("<word>")]
        kind = Annotated[Annotated[kind, Tag("<number>")] | word, Discriminator(_number_or_word)]
    if column.absent is not None:
        kind = kind | None
    if column.per_period:
        kind = Annotated[
            Annotated[kind, Tag("<constant>")] | Annotated[list[kind], Tag("<list>")],  # type: ignore[valid-type]
            Discriminator(lambda value: "<list>" if isinstance(value, list) else "<constant>"),
        ]
    if column.default is REQUIRED:
        return kind, Field(description=column.meaning)
    default = column.default if column.absent is None else None
    return kind, Field(default, description=column.meaning)


def _number_or_word(value: Any) -> str:
    return "<word>" if isinstance(value, str) and value[:1].isalpha() else "<number>"
