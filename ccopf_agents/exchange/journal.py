"""Files that grow as a run goes on, and stay readable however it ends."""

import json
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

from ccopf_agents.errors import FederationError, InputError

FORMAT_VERSION = 1
# Entries are written in ASCII, so this is all that a write cut short can leave.
_START_OF_ENTRY = re.compile(rb"\{[ -~]*")


class Journal:
    """A file that only its owner can read. Nothing is held back in a buffer."""

    def __init__(self, path: Path, *, must_be_new: bool = True) -> None:
        self._path = path
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        if must_be_new:
            flags |= os.O_EXCL
        try:
            self._descriptor = os.open(path, flags, 0o600)
        except FileExistsError:
            raise InputError(f"{path} is left from an earlier run. Use another folder.") from None
        except OSError as error:
            raise self._unwritable(error) from None

    def append(self, data: bytes | memoryview) -> None:
        try:
            while (written := os.write(self._descriptor, data)) < len(data):
                data = memoryview(data)[written:]
        except OSError as error:
            raise self._unwritable(error) from None

    def append_entry(self, **fields: object) -> None:
        self.append(json.dumps({"format_version": FORMAT_VERSION, **fields}).encode() + b"\n")

    def close(self) -> None:
        os.close(self._descriptor)

    def _unwritable(self, error: OSError) -> FederationError:
        return FederationError(
            f"Cannot write {self._path}: {error.strerror}.",
            public_reason="it could not write its log",
        )


def open_journal(path: Path, hint_if_missing: str) -> BinaryIO:
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {hint_if_missing}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def parse_entry(
    line: bytes, types: dict[str, type | tuple[type, ...]], place: str
) -> dict[str, Any] | None:
    """The fields named in `types`, or None for a last line that was cut short."""
    try:
        entry = json.loads(line)
    except ValueError, RecursionError:
        if _START_OF_ENTRY.fullmatch(line):
            return None
        entry = None
    if not isinstance(entry, dict) or not isinstance(entry.get("format_version"), int):
        raise damaged(place, "it is not a log entry")
    if entry["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {entry['format_version']}, and this program reads up to "
            f"{FORMAT_VERSION}. Upgrade ccopf-agents."
        )
    for key, kind in types.items():
        if not isinstance(entry.get(key), kind):
            raise damaged(place, f"its {key} is missing or of the wrong type")
    return {key: entry[key] for key in types}


def damaged(place: str, fault: str) -> InputError:
    return InputError(f"{place} is damaged: {fault}. Restore the file or repeat the run.")
