"""Python's values as YAML would give them, with the objects that no file can hold set aside."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame, is_pandas
from ccopf_agents.files.yaml_file import MAX_NESTING, Place

_TAKE_TABLES = (("load_profile",), ("generators",), ("availability_mw",), ("wind", "farms"))
_OBJECT = "<an object>"


class Objects:
    """Each leaves a name in the study, which passes the schema as a file's would."""

    def __init__(self) -> None:
        self.frames: dict[str, Frame] = {}
        self.notes: list[str] = []
        self._network: object = None

    def network(self, case: str) -> object:
        """The `case` that is no name or path, or else None. Its reader judges it."""
        return self._network if case == _OBJECT else None

    def plain(self, value: Any, place: Place = ()) -> Any:
        """Arrays and tuples become lists, and keys become text."""
        if len(place) > MAX_NESTING:
            raise InputError(f"study: nesting is deeper than the limit of {MAX_NESTING} levels.")
        if place == ("case",) and not isinstance(value, str | os.PathLike | None):
            self._network = value
            return _OBJECT
        if any(place[: len(keys)] == keys for keys in _TAKE_TABLES):
            is_series = is_pandas(value, "Series")
            if is_pandas(value, "DataFrame") or (is_series and place[-1] == "file"):
                return self._name_of(value, place)
            if is_series and is_pandas(value.index, "DatetimeIndex"):
                self.notes.append(
                    f"{_key(place)} is a pandas series, which is read as a list, without its "
                    "dates. Give its to_frame() to have them read."
                )
        if isinstance(value, Mapping):
            entries = {str(k): self.plain(item, (*place, str(k))) for k, item in value.items()}
            if len(entries) < len(value):
                raise InputError("study: a key is repeated, as a number and as text. Keep one.")
            return entries
        if isinstance(value, list | tuple | range | set | frozenset):
            return [self.plain(item, (*place, index)) for index, item in enumerate(value)]
        if hasattr(value, "__array__"):
            return np.asarray(value).tolist()
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def _name_of(self, data: object, place: Place) -> str:
        """One frame is read once, however many keys it serves."""
        for frame in self.frames.values():
            if frame.data is data:
                return frame.name
        name = f"<the data frame of {_key(place)}>"
        while name in self.frames:  # An override has the same place as the key that it replaces.
            name += "'"
        self.frames[name] = Frame(name, data)
        return name


def _key(place: Place) -> str:
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
