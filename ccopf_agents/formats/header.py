"""The header that says what a file is, and which version of its format it has."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import RootModel

from ccopf_agents.errors import InputError
from ccopf_agents.files.json_size import check_json_size
from ccopf_agents.files.text import read_text
from ccopf_agents.files.validation import validate
from ccopf_agents.files.yaml_file import Document, Place

_JSON_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"(\s*:)?|[\[\]{}]')


def read_json[T](path: Path, kind: type[T], name: str, version: int) -> T:
    """A file of the format `name`, of `version` or an earlier one, as a dataclass or a model."""
    document = parse_json(read_text(path), str(path))
    check_format(document, name, version)
    return validate(RootModel[kind], document).root  # type: ignore[valid-type]


def check_format(document: Document, name: str, version: int) -> None:
    """Refuse another kind of file, or a newer version, before its keys can be misread."""
    header = document.data if isinstance(document.data, dict) else {}
    if header.get("format") != name:
        raise InputError(
            f"{document.source} is not a {name.removeprefix('ccopf-')} file, which has the keys "
            f'"format": "{name}" and "format_version": {version}.'
        )
    found = header.get("format_version")
    if type(found) is not int or found < 1:
        raise document.error(["format_version"], f"should be {version}.")
    if found > version:
        raise InputError(
            f"{document.source} has format version {found}, and this ccopf reads up to "
            f"{version}. Upgrade ccopf-agents."
        )


@dataclass(frozen=True, eq=False)
class _JsonDocument(Document):
    """Finds its lines only for an error, since a region file may be large."""

    text: str = ""

    def error(self, place: Place, message: str) -> InputError:
        return Document(self.source, self.data, _lines_of(self.text)).error(place, message)


def _lines_of(text: str) -> dict[tuple[str | int, ...], int]:
    """The line of each outermost key, and the line on which each entry of its list starts."""
    lines: dict[tuple[str | int, ...], int] = {}
    line, counted, depth, key, row = 1, 0, 0, "", 0
    for token in _JSON_TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, token.start()), token.start()
        if depth == 1 and token[2]:
            key, row = token[1], 0
            lines[key,] = line
        elif depth == 2 and token[0] == "{":
            lines[key, row], row = line, row + 1
        depth += (token[0] in "[{") - (token[0] in "]}")
    return lines


def parse_json(text: str, source: str) -> Document:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            owner = f" with number {entries['number']!r}" if "number" in entries else ""
            raise InputError(f"{source}: the key {key!r} is repeated in an entry{owner}. Keep one.")
        return entries

    check_json_size(text, source)
    try:
        return _JsonDocument(source, json.loads(text, object_pairs_hook=without_repeats), text=text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: this is not valid JSON ({error.msg}). "
            "Check the commas, brackets and quotes."
        ) from None
    except RecursionError, ValueError:
        raise InputError(f"{source} is nested too deeply, or holds too long a number.") from None
