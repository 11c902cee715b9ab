"""Dates and clock times as people write them."""

import datetime
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.table import TextTable
from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.schema import DateOrder
from ccopf_agents.study.series.zones import DAY_S, Zone, split_zone, writes_month_first, zone_named

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:^|(?<=[\st_]))(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<offset>z|z?[+-][01]\d(?::?[0-5]\d)?)?$"
)
_TO_CLOCK = r".*\d:\d\d(?:z| ?[ap]m)?"
_SPAN = re.compile(rf"(?P<start>{_TO_CLOCK})(?P<dash> ?[-–] ?|/(?=\d{{4}}))(?P<end>{_TO_CLOCK})")
_HOUR_SPAN = re.compile(r"^(\d\d) ?- ?(\d\d)$")
_COMPACT = re.compile(r"(\d{8})t?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_DAY_THEN_MONTH = re.compile(r"(?P<d>\d\d?)[-. ]*(?P<m>[a-z]{3,9})[-., ]*(?P<y>\d{4}|\d\d)")
_MONTH_THEN_DAY = re.compile(r"(?P<m>[a-z]{3,9})[-. ]*(?P<d>\d\d?)[-, ]+(?P<y>\d{4})")
_SPREADSHEET_DAYS = re.compile(r"[3-6]\d{4}([.,]\d+)?")
_UNIX_SECONDS = re.compile(r"(\d{10})(000)?")
# Wider than what can be read, so that such a column is refused and not passed over.
_TIME_LIKE = re.compile(
    r"\d:\d\d|\dh\d\d|^\d\d\s?-\s?\d\d$"
    r"|(?<![\d.])(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.]) ?\d\d?\3 ?(\d{4}|\d\d))(?!\d)"
    rf"|^\d\d?[-. ]*[^\W\d]{{3,9}}[-., ]+\d\d|\b({'|'.join(_MONTHS)})[a-z]*[-. ]*\d\d?[-, ]+\d{{4}}"
    r"|^(19|20)\d\d[01]\d[0-3]\d(t?\d{4}(\d\d)?z?)?$|^1\d{9}(000)?$",
    re.IGNORECASE,
)


class Stamps(NamedTuple):
    """What a column of dates, clock times or both says, row by row."""

    column: int
    days: Ints | None
    """The dates' ordinals."""
    clock_s: Ints
    """Seconds since midnight; 0 for a date alone."""
    zones: Sequence[Zone | None] = ()
    spans: bool = False
    """Whether the cells are spans such as 13:00-14:00, of which these are the starts."""


def looks_like_time(cell: str) -> bool:
    return bool(_TIME_LIKE.search(cell[:100]))


def are_spreadsheet_dates(cells: Sequence[str]) -> bool:
    """Days since 1900, in order and at most a day apart. No load moves like that."""
    serials = [cell for cell in dict.fromkeys(cells) if _SPREADSHEET_DAYS.fullmatch(cell)]
    moves = np.diff([float(cell.replace(",", ".")) for cell in serials])
    is_steady = len(moves) > 0 and 0.9 * np.abs(moves).sum() < abs(moves.sum()) <= len(moves)
    return 2 * len(serials) > len(set(cells)) and bool(is_steady)


def read_stamps(
    table: TextTable,
    column: int,
    cells: Sequence[str],
    date_order: DateOrder | None,
    file_zones: Sequence[Zone | None],
) -> Stamps:
    """The zones are those written in the cells. The `file_zones` may show the dates' order."""
    # ERCOT marks the hour that occurs twice with DST. The order of the rows tells it too.
    split = cache(lambda cell: split_zone(" ".join(cell.lower().split()).removesuffix(" dst")))
    texts, labels = zip(*map(split, cells), strict=True)
    starts = _span_starts(texts)
    dates, clocks_s, offsets = zip(*map(cache(_split), starts or texts), strict=True)
    zones = [offset or label for offset, label in zip(offsets, labels, strict=True)]
    # Where there are dates, all rows need one, and a date without a clock time is at midnight.
    has_dates = 2 * sum(map(bool, dates)) >= len(dates)
    is_american = any(map(writes_month_first, [zones[0], *file_zones]))
    days = _ordinals(table, dates, date_order, is_american)
    faults = {
        table.lines[row]: f"{cells[row][:60]!r} in column {table.header[column]!r} cannot be read "
        "as a date or time. Write it like 2020-07-15 13:00."
        for row, date in enumerate(dates)
        if (days[row] is None if has_dates else date or clocks_s[row] is None)
    }
    if faults:
        raise table.error_in_lines(faults)
    clock_s = np.array([seconds or 0 for seconds in clocks_s])
    return Stamps(column, np.array(days) if has_dates else None, clock_s, zones, bool(starts))


def _span_starts(cells: Sequence[str]) -> list[str] | None:
    """The starts, if the cells are spans such as 13:00-14:00; "?" for one that is not."""
    span_of = cache(lambda cell: _SPAN.fullmatch(_HOUR_SPAN.sub(r"\1:00 - \2:00", cell[:100])))
    spans = list(map(span_of, cells))
    if 2 * spans.count(None) > len(spans):
        return None
    # A UTC offset looks like the end of a span, but a file has no more than two of them.
    ends = {span["end"] for span in spans if span}
    if next(filter(None, spans))["dash"] == "-" and len(ends) <= (1 if len(spans) == 2 else 2):
        return None
    return [span["start"] if span else "?" for span in spans]


def _split(text: str) -> tuple[str, int | None, Zone | None]:
    """The text of the date, the clock time and the UTC offset."""
    text = _spell_out(text)
    clock = _CLOCK.search(text)
    if clock is None:
        return text, None, None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = round(float((clock["second"] or "0").replace(",", ".")))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    clock_s = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 60 or clock_s > DAY_S:
        return text, None, None
    zone = zone_named(clock["offset"]) if clock["offset"] else None
    return text[: clock.start()].rstrip(" ,t_-"), clock_s, zone


def _spell_out(text: str) -> str:
    """Times that are written as one number, in the usual form."""
    if _SPREADSHEET_DAYS.fullmatch(text):
        minutes = round(float(text.replace(",", ".")) * 1440)
        moment = datetime.datetime(1899, 12, 30) + datetime.timedelta(minutes=minutes)
        return moment.isoformat(" ")
    if match := _COMPACT.fullmatch(text):
        return f"{match[1]} {match[2]}:{match[3]}:{match[4] or '00'}{match[5] or ''}"
    # From 2030 on, ten digits could as well be a year, month, day and hour.
    if (match := _UNIX_SECONDS.fullmatch(text)) and text < "19":
        return datetime.datetime.fromtimestamp(int(match[1]), datetime.UTC).isoformat(" ")
    return text


def _ordinals(
    table: TextTable, dates: Sequence[str], date_order: DateOrder | None, is_american: bool
) -> list[int | None]:
    """Day and month are never guessed: the study, the dates or a US zone must show their order."""
    matches = list(filter(None, map(_YEAR_LAST.fullmatch, dict.fromkeys(dates))))
    order = date_order or _order_shown(matches, len(dates))
    unclear = [match[0] for match in matches if int(match[1]) != int(match[3])]
    if unclear and not order and not is_american:
        place = table.place(table.lines[dates.index(unclear[0])])
        raise InputError(
            f"{table.source}, {place}: the date {unclear[0]} "
            "is ambiguous: day and month could be either way round. Write dates year-month-day, "
            "or set `date_order` to day-first or month-first."
        )
    day_of = {date: _ordinal(date, order) for date in set(dates)}
    return [day_of[date] for date in dates]


def _order_shown(dates: list[re.Match[str]], row_count: int) -> DateOrder | None:
    """A number above 12 is a day, and dates with dots have the day first."""
    days_first, days_second = (sum(int(date[part]) > 12 for date in dates) for part in (1, 3))
    if days_first != days_second or any(date[2] == "." for date in dates):
        return "month-first" if days_second > days_first else "day-first"
    # Dates that have several rows each go on to the next day, not to the next month.
    for order in ("day-first", "month-first"):
        days = {_ordinal(date[0], order) or 0 for date in dates}
        if 1 < len(days) <= row_count / 2 and max(days) - min(days) < len(days):
            return order
    return None


def _ordinal(text: str, order: DateOrder | None) -> int | None:
    text = _WEEKDAY.sub("", text)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = int(match[1]), int(match[3]), int(match[4])
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        day, month = (first, second) if order == "day-first" else (second, first)
    elif match := _DAY_THEN_MONTH.fullmatch(text) or _MONTH_THEN_DAY.fullmatch(text):
        month = _MONTHS.index(match["m"][:3]) + 1 if match["m"][:3] in _MONTHS else 0
        year, day = int(match["y"]), int(match["d"])
    else:
        return None
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:  # The calendar's first and last years are placeholders.
        return datetime.date(year, month, day).toordinal() if 1 < year < 9999 else None
    except ValueError:
        return None
