"""YAML without its surprises, read with the line of every entry.

Keys are always text. Of unquoted values, only decimal numbers, `true`, `false` and `null` are
anything else: `1e-4` is a number, `010` is ten, and `NO`, `12:30` and `2020-07-15` are text.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import yaml

from ccopf_agents.errors import InputError
from ccopf_agents.files.text import read_text

MAX_YAML_BYTES = 16 * 2**20
MAX_NESTING = 20
MAX_ALIASES = 1_000
MAX_VALUES = 2_000_000
"""Counted with every alias written out."""

Place = Sequence[str | int]
"""The keys and list positions that lead to an entry."""

_INTEGER = re.compile(r"[+-]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[+-]?\.(inf|nan)", re.IGNORECASE)
_WORDS = {"true": True, "false": False} | dict.fromkeys(("", "~", "null"))
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _Spelled:
    """A number whose `str` is what the file said, since `007` or `1.10` may be a name."""

    text: str

    def spelled(self, text: str) -> Self:
        self.text = text
        return self

    def __str__(self) -> str:
        return self.text


class _SpelledInt(_Spelled, int):
    pass


class _SpelledFloat(_Spelled, float):
    pass


@dataclass(frozen=True, eq=False)
class Document:
    """Plain data, and what is needed to point at a part of it."""

    source: str
    data: Any
    lines: dict[tuple[str | int, ...], int] = field(default_factory=dict)

    def error(self, place: Place, message: str) -> InputError:
        """An error to raise about the entry at `place`."""
        line, path, node = None, "", self.data
        steps: tuple[str | int, ...] = ()
        for step in place:
            if isinstance(step, int) and not isinstance(node, dict):
                path += f"[{step + 1}]"
                node = node[step] if isinstance(node, list) and step < len(node) else None
            else:
                step = str(step)
                path += f".{step}" if path else step
                node = node.get(step) if isinstance(node, dict) else None
            steps = (*steps, step)
            line = self.lines.get(steps, line)
        where = f"{self.source}, line {line}" if line else self.source
        return InputError(
            f"{where}: {printable(path)}: {message}" if path else f"{where}: {message}"
        )


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def read_yaml(path: Path, max_bytes: int = MAX_YAML_BYTES) -> Document:
    return parse_yaml(read_text(path, max_bytes), str(path))


def parse_yaml(text: str, source: str) -> Document:
    """The one document in `text`; its data is None if there is none."""
    if max(text.count(","), text.count("\n")) > MAX_VALUES:  # Parsing would take seconds to say so.
        raise InputError(f"{source} has more than the limit of {MAX_VALUES:,} values or lines.")
    # Text pasted from a web page is often indented with no-break spaces.
    text = text.replace("\xa0", " ")
    try:
        return _Builder(source, yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except yaml.YAMLError:
        raise InputError(f"{source} holds a control character. Remove it.") from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> InputError:
    line = getattr(error.problem_mark, "line", 0)
    written = "".join(text.split("\n")[line : line + 1])
    if "\t" in written:
        fix = "Indent with spaces, not tabs."
    elif "escape" in (error.problem or "") or "hexdecimal" in (error.problem or ""):
        fix = "Write a path with / or in single quotes."
    else:
        start = getattr(error.context_mark, "line", line)
        fix = "Check the indentation, brackets and quotes"
        fix += "." if start == line else f" from line {start + 1} on."
    return InputError(f"{source}, line {line + 1}: this is not valid YAML ({error.problem}). {fix}")


class _Builder:
    """Builds data straight from the parser's events, so the limits hold before memory is spent."""

    def __init__(self, source: str, events: Iterator[Any]) -> None:
        self._source = source
        self._events = events
        self._lines: dict[tuple[str | int, ...], int] = {}
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._value_count = 0
        self._alias_count = 0

    def document(self) -> Document:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), ())
                if data is not None and value is not None:
                    raise self._error(event, "a second document starts here. Remove the `---`.")
                data = value if data is None else data
        return Document(self._source, data, self._lines)

    def _value(self, event: Any, place: tuple[str | int, ...]) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported. Remove it.")
        if len(place) > MAX_NESTING:
            raise self._error(event, f"nesting is deeper than the limit of {MAX_NESTING} levels.")
        count_before = self._value_count
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else _plain_scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(event, place)
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._value_count - count_before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} needs a finished &{event.anchor} above it.")
        self._alias_count += 1
        if self._alias_count > MAX_ALIASES:
            raise self._error(event, f"there are more than the limit of {MAX_ALIASES:,} aliases.")
        value, size = self._anchors[event.anchor]
        self._count(event, size)
        return value

    def _sequence(self, start: Any, place: tuple[str | int, ...]) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            item_place = (*place, len(items))
            if _line(event) != _line(start) or not start.flow_style:
                self._lines[item_place] = _line(event)
            items.append(self._value(event, item_place))
        return items

    def _mapping(self, place: tuple[str | int, ...]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merges = False
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a name or a number. Put it in quotes.")
            key, entry_place = event.value, (*place, event.value)
            if key in entries:
                raise self._error(
                    event,
                    f"the key {key!r} is repeated; it is also on line {self._lines[entry_place]}. "
                    "Keep one of them.",
                )
            self._lines[entry_place] = _line(event)
            merges |= key == "<<" and not (event.style or event.tag)  # In quotes, it is a name.
            entries[key] = self._value(next(self._events), entry_place)
        merged = entries.pop("<<") if merges else []
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise self._error(event, "`<<` takes the alias of a mapping.")
            entries |= {key: value for key, value in defaults.items() if key not in entries}
        return entries

    def _count(self, event: Any, values: int) -> None:
        self._value_count += values
        if self._value_count > MAX_VALUES:
            raise self._error(
                event,
                f"with its aliases written out, the file has more than the limit of "
                f"{MAX_VALUES:,} values.",
            )

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._source}, line {_line(event)}: {message}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _plain_scalar(text: str) -> object:
    if _INTEGER.fullmatch(text):
        return int(text) if str(int(text)) == text else _SpelledInt(text).spelled(text)
    if _DECIMAL.fullmatch(text):
        return float(text) if str(float(text)) == text else _SpelledFloat(text).spelled(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text, text)
