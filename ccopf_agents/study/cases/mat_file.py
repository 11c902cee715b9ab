"""MATPOWER cases saved as MATLAB .mat files."""

import io
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import MAX_FILE_BYTES
from ccopf_agents.study.cases.matpower import Field, struct_tables
from ccopf_agents.study.cases.tables import Tables

_HEADER_BYTES = 128
# The types of element in a .mat file.
_MATRIX, _COMPRESSED = 14, 15
_KINDS = {*range(1, 8), 9, *range(12, 19)}
_IS_COMPLEX, _PARTS_OF_COMPLEX = 0x800, 5

Order = Literal["big", "little"]
Element = tuple[int, memoryview]


def read_mat(source: str, data: bytes) -> Tables:
    """The file holds a case struct of any name, or the struct's members as variables."""
    variables = _load(source, data)
    structs = {
        name: value.flat[0]
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ()) and value.size
    }
    if "mpc" in structs:
        structs = {"mpc": structs["mpc"]}
    if len(structs) > 1 or any(variables[name].size > 1 for name in structs):
        raise InputError(f"{source} holds several cases: {', '.join(structs)}. Save one as mpc.")
    for struct in structs.values():
        variables = {name: struct[name] for name in struct.dtype.names}
    return struct_tables(source, {name: _field(value) for name, value in variables.items()})


def _load(source: str, data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if data.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError(
            f"{source} is in a format that cannot be read (MATLAB 7.3, or Octave's text). "
            "Save it with: save('-v7', 'case.mat', 'mpc')"
        )
    order: Order = "big" if data[126:_HEADER_BYTES] == b"MI" else "little"
    try:
        elements = _elements(memoryview(data)[_HEADER_BYTES:], order)
        if _unpacked_bytes(elements, order, MAX_FILE_BYTES) <= MAX_FILE_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return dict(loadmat(io.BytesIO(data)))
    except Exception:  # scipy raises a dozen kinds for a damaged file.
        raise InputError(
            f"{source} is not a MATLAB .mat file of version 5 to 7, or it is damaged."
        ) from None
    raise InputError(
        f"{source} unpacks to more than the limit of {MAX_FILE_BYTES / 2**20:g} MB. "
        "Save the case alone."
    )


def _unpacked_bytes(elements: Iterable[Element], order: Order, room: int) -> int:
    """Counts until `room` is used up. It also finds the kinds of damage that crash scipy."""
    used = 0
    for kind, body in elements:
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, room - used + 1))
            used += len(body)
        if used > room:
            break
        if kind in (_COMPRESSED, _MATRIX):
            parts = list(_elements(body, order))
            flags = int.from_bytes(body[8:12], order) if kind == _MATRIX else 0
            if flags & _IS_COMPLEX and len(parts) < _PARTS_OF_COMPLEX:
                raise ValueError("no imaginary part")
            used += _unpacked_bytes(parts, order, room - used)
    return used


def _elements(data: memoryview, order: Order) -> Iterator[Element]:
    at = 0
    while at < len(data):
        kind, length = (int.from_bytes(data[i : i + 4], order) for i in (at, at + 4))
        if kind >> 16:  # A small element has its type, length and data in eight bytes.
            kind, length = kind & 0xFFFF, 0
        if kind not in _KINDS:
            raise ValueError("unknown type")
        yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _field(value: Any) -> Field:
    if not np.prod(np.shape(value)):
        return Field(np.empty(0))
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim == 2:
        return Field(value.astype(float))
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2:
        return Field(None, texts=[[_text(cell) for cell in row] for row in value])
    return Field(None)


def _text(cell: Any) -> str:
    is_text = isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size == 1
    return str(cell.item()) if is_text else ""
