"""Numbers as people write them in tables: 1234.5, 1234,5, 1.234,5, 1 234.5, 67%."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

_PLAIN = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.I)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}([,' ])[0-9]{3}(\1[0-9]{3})*(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}([.' ])[0-9]{3}(\1[0-9]{3})*(,[0-9]*)?"),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in b"0123456789.,+-%"}  # Full-width forms.
_BELOW_A_THOUSAND = re.compile("[1-9][0-9]{0,2}")
_TRAILING_ZERO = re.compile("[0-9]+([.,])[0-9]{2}0")
_ENOUGH_TO_TELL = 5
_MISSING = {"", "-", "--", "–", "nan", "na", "n/a", "#n/a", "n/e", "n.a.", "nd", "null", "none"}


def is_missing(text: str) -> bool:
    """Whether `text` is a mark for "no value", such as ENTSO-E's n/e or RTE's ND."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")


def parse_number(text: str, decimal_mark: str) -> float | None:
    """The value of `text` if `decimal_mark` ("." or ",") is its decimal mark, else None."""
    text = text.translate(_TYPOGRAPHY)
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if grouped := _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    elif decimal_mark == "," and "." in text:
        return None
    text = text.replace(decimal_mark, ".")
    return float(text) / divisor if _PLAIN.fullmatch(text) else None


@dataclass(frozen=True)
class Marks:
    """What the other cells of a table, or else its delimiter, say about 1.234 and 1,234."""

    rows: Sequence[Sequence[str]]
    delimiter: str

    def mark_for(self, cell: str) -> str | None:
        """The decimal mark. The other one groups thousands only in a file that shows it does."""
        mark = self.decimal
        return mark if mark and (mark in cell or self._groups_thousands) else None

    @cached_property
    def decimal(self) -> str | None:
        if marks := _only_possible_marks(chain.from_iterable(self.rows)):
            return marks.pop() if len(marks) == 1 else None
        return self._beside_grouping or self._by_delimiter()

    def _by_delimiter(self) -> str | None:
        has_commas = any("," in cell and cell[-1].isdigit() for cell in chain(*self.rows))
        if self.delimiter == ";":
            return "," if has_commas else None
        return None if has_commas else "."

    @cached_property
    def _beside_grouping(self) -> str | None:
        return next(filter(None, map(_mark_beside_grouping, zip(*self.rows, strict=True))), None)

    @cached_property
    def _groups_thousands(self) -> bool:
        with_both = (cell for cell in chain(*self.rows) if "," in cell and "." in cell)
        return bool(_only_possible_marks(with_both) or self._beside_grouping)


def _mark_beside_grouping(column: Sequence[str]) -> str | None:
    """The decimal mark, if a long column has both 1,200 and 950.

    A program that writes decimals keeps their trailing zeros on all numbers, or on none.
    """
    if not any(map(_BELOW_A_THOUSAND.fullmatch, column)):
        return None
    marks = [match[1] for match in map(_TRAILING_ZERO.fullmatch, column) if match]
    if len(marks) < _ENOUGH_TO_TELL or len(set(marks)) > 1:
        return None
    return "," if marks[0] == "." else "."


def _only_possible_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for cell in cells:
        if "," in cell or ("." in cell and "." not in marks):
            possible = [mark for mark in ".," if parse_number(cell, mark) is not None]
            marks.update(possible if len(possible) == 1 else ())
    return marks
