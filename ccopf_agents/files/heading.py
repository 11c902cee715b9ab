"""A header of several rows: a second row of names, or a row of units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from ccopf_agents.files.layout import Layout, has_unit, is_comment
from ccopf_agents.files.numerals import is_missing, is_number
from ccopf_agents.files.workbook import Row

_MOST_ROWS = 3
_DATE_OR_TIME = re.compile(r"(?<![\d+-])\d+\D{1,5}\d")


class Heading(NamedTuple):
    start: int
    end: int
    """It is `rows[start:end]`."""
    header: list[str]
    """Each column's name: from the row that the reader knows best, or from all if it is shared."""
    labels: list[tuple[str, ...]]
    """All that stands above each column, from the top."""


def heading_around(top: int, rows: Sequence[Row], layout: Layout, *, any_names: bool) -> Heading:
    """The heading to which the row `top` belongs. Rows below it hold units, or `any_names`."""
    start, end = top, top + 1
    while end < min(start + _MOST_ROWS, len(rows) - 1) and _goes_below(rows[end][1], any_names):
        end += 1
    while end - start < _MOST_ROWS and start > 0 and _goes_above(rows, start - 1, layout):
        start -= 1
    block = [cells for _, cells in rows[start:end]]
    main = max(rows[top][1], *block, key=layout.count_keys)
    if start < top and _repeats_names(rows[top][1]):  # A merged cell spans those to its right.
        for column in range(1, len(block[0])):
            block[0][column] = block[0][column] or block[0][column - 1]
    labels = [tuple(filter(None, column)) for column in zip_longest(*block)]
    counts = Counter(main)
    header = [
        name if name and counts[name] == 1 else " ".join(own)
        for name, own in zip_longest(main, labels)
    ]
    return Heading(start, end, header, labels)


def _goes_below(cells: Sequence[str], any_names: bool) -> bool:
    """Whether a row under the header is part of it. A row of data has a number or a time."""
    if len(cells) < 2 or _has_data(cells) or all(map(is_missing, cells)):
        return False
    # H1 is a mistyped number.
    return has_unit(cells) or (any_names and not any(map(str.isdigit, cells[0])))


def _goes_above(rows: Sequence[Row], position: int, layout: Layout) -> bool:
    """Whether a row on top of the header is part of it. A title does not line up with it."""
    cells, below = rows[position][1], rows[position + 1][1]
    if is_comment(cells) or len(cells) != len(below) or not any(cells[1:]):
        return False
    if layout.count_keys(cells) > layout.count_keys(below):
        return True
    return not _has_data(cells) and (not cells[0] or not below[0] or _repeats_names(below))


def _has_data(cells: Sequence[str]) -> bool:
    return any(is_number(cell) or _DATE_OR_TIME.search(cell[:100]) for cell in cells)


def _repeats_names(cells: Sequence[str]) -> bool:
    names = list(filter(None, cells))
    return len(set(names)) < len(names)
