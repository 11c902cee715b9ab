"""A message as bytes: run id, round, a JSON layout, then the arrays. See docs/wire.md."""

import json
import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from typing import Any

import numpy as np

from ccopf_agents.errors import FederationError
from ccopf_agents.exchange.channel import Arrays, Spec

RUN_ID_BYTES = 16
MAX_MESSAGE_BYTES = 1 << 31
MAX_LAYOUT_BYTES = 1 << 16
MAX_AXES = 8
# Up to this size, copying a message into one piece is quicker than handling several.
SMALL_BYTES = 1 << 16

Buffer = bytes | memoryview

_PREFIX = struct.Struct(f"<{RUN_ID_BYTES}sqQ")
_ALIGNMENT = 8
_DTYPES = {
    name: np.dtype(name).newbyteorder("<") for name in ("float64", "int64", "uint64", "uint8")
}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
_as_json = json.JSONEncoder(separators=(",", ":")).encode


class MalformedError(ValueError):
    """Bytes from another ISO do not follow the wire format."""


@dataclass(frozen=True, eq=False, slots=True)
class Layout:
    """All that a protocol repeats from round to round. It is worked out once, and cached."""

    text: bytes
    phase: str
    specs: dict[str, Spec]
    places: tuple[tuple[str, tuple[int, ...], np.dtype[Any], int], ...]
    """Each array's name, shape, type and offset."""
    has_floats: bool
    size: int
    """Of the whole message, in bytes."""


@dataclass(slots=True)
class Packet:
    """An encoded message: the concatenation of `pieces`."""

    run_id: bytes
    round: int
    layout: Layout
    pieces: list[Buffer]


def encode(run_id: bytes, phase: str, round_number: int, arrays: Arrays) -> Packet:
    """A large packet shares memory with `arrays`."""
    layout = _layout_of(phase, *[(name, a.dtype, a.shape) for name, a in arrays.items()])
    small = layout.size <= SMALL_BYTES
    pieces: list[Buffer] = [_PREFIX.pack(run_id, round_number, len(layout.text)) + layout.text]
    for array in arrays.values():
        pieces.append(array.tobytes() if small or not array.size else array.ravel().data.cast("B"))
        if padding := -array.nbytes % _ALIGNMENT:
            pieces.append(bytes(padding))
    return Packet(run_id, round_number, layout, [b"".join(pieces)] if small else pieces)


def decode(payload: Buffer) -> tuple[Packet, Arrays]:
    """The arrays are views of `payload`, and read-only if it is."""
    if len(payload) < _PREFIX.size:
        raise MalformedError("it is shorter than a header")
    run_id, round_number, layout_bytes = _PREFIX.unpack_from(payload)
    if layout_bytes > MAX_LAYOUT_BYTES or layout_bytes % _ALIGNMENT:
        raise MalformedError("its layout has an impossible length")
    end = _PREFIX.size + layout_bytes
    layout = _parse_layout(bytes(payload[_PREFIX.size : end]))
    if len(payload) != layout.size or len(payload) < end:
        raise MalformedError(f"its {len(payload)} bytes are not what it declares")
    arrays: Arrays = {
        name: np.ndarray(shape, dtype, payload, offset)
        for name, shape, dtype, offset in layout.places
    }
    return Packet(run_id, round_number, layout, [payload]), arrays


def digest_of(pieces: Iterable[Buffer]) -> str:
    digest = sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def parse_json(text: Buffer) -> Any:
    """JSON from another ISO."""
    try:
        return json.loads(str(text, "utf-8"))
    except ValueError, RecursionError:
        raise MalformedError("it is not JSON where it should be") from None


@lru_cache(maxsize=256)
def _layout_of(phase: str, *arrays: tuple[str, np.dtype[Any], tuple[int, ...]]) -> Layout:
    entries = [[name, _DTYPE_NAMES[dtype], list(shape)] for name, dtype, shape in arrays]
    text = _as_json([phase, entries]).encode()
    try:
        return _laid_out(text + b" " * (-len(text) % _ALIGNMENT), phase, entries)
    except MalformedError as error:
        raise FederationError(
            f"A message of phase {phase} cannot be sent: {error}.",
            public_reason="it had a message too large to send",
        ) from None


@lru_cache(maxsize=256)
def _parse_layout(text: bytes) -> Layout:
    match parse_json(text):
        case [str(phase), list(entries)]:
            return _laid_out(text, phase, entries)
    raise MalformedError("its layout is not a phase and a list of arrays")


def _laid_out(text: bytes, phase: str, entries: list[Any]) -> Layout:
    specs: dict[str, Spec] = {}
    places = []
    size = _PREFIX.size + len(text)
    for entry in entries:
        match entry:
            case [str(name), str(dtype), list(shape)] if (
                name not in specs and dtype in _DTYPES and _is_shape(shape)
            ):
                specs[name] = Spec(tuple(shape), dtype)
                places.append((name, tuple(shape), _DTYPES[dtype], size))
                size += math.prod(shape) * _DTYPES[dtype].itemsize
                size += -size % _ALIGNMENT
            case _:
                raise MalformedError("an array has an invalid name, type or shape")
    check_size(size)
    if len(text) > MAX_LAYOUT_BYTES:
        raise MalformedError(f"its layout is over {MAX_LAYOUT_BYTES:,} bytes long")
    has_floats = any(spec.dtype == "float64" for spec in specs.values())
    return Layout(text, phase, specs, tuple(places), has_floats, size)


def check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise MalformedError(f"it has {size:,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}")


def _is_shape(shape: list[Any]) -> bool:
    return (
        len(shape) <= MAX_AXES
        and all(type(length) is int and length >= 0 for length in shape)
        # An empty array takes no bytes, so only this bounds its other axes.
        and math.prod(filter(None, shape)) <= MAX_MESSAGE_BYTES
    )
