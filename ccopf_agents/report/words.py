"""Numbers and names as the page shows them."""

import math
import re
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import groupby

from markupsafe import Markup, escape

from ccopf_agents.model.calendar import Calendar

_MOST_RANGES = 4
_MOST_DATED_RANGES = 3


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or math.isnan(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def brief(value: float | None) -> str:
    """Three digits, for a figure whose size is not known in advance."""
    if value is None or abs(value) >= 100 or math.isnan(value):
        return number(value)
    if 0 < abs(value) < 1e-3:
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", "−")
    return f"{value:z.3g}".replace("-", "−")


def up_to(floor: float, ceiling: float) -> str:
    """A range, one of whose bounds may be missing."""
    if floor == -ceiling:
        return f"±{brief(ceiling)}"
    if ceiling == math.inf:
        return f"at least {number(floor, 3)}"
    if floor == -math.inf:
        return f"at most {number(ceiling, 3)}"
    return f"{number(floor, 3)} to {number(ceiling, 3)}"


def percent(share: float) -> str:
    """Three digits of the distance from 0 or from 1, so that 99.99% is not shown as 100%."""
    distance = float(f"{100 * min(share, 1 - share):.3g}")
    shown = distance if share <= 0.5 else 100 - distance
    return f"{shown:z.7f}".rstrip("0").rstrip(".") + "%"


def size(size_bytes: float) -> str:
    scale = min(int(math.log10(max(size_bytes, 1))) // 3, 3)
    return f"{brief(size_bytes / 1000**scale)}\xa0{('B', 'kB', 'MB', 'GB')[scale]}"


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{count:,}\xa0{noun if count == 1 else plural}"


def moment(epoch_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(epoch_s))


def ranges(numbers: Iterable[int]) -> str:
    """Rising numbers as "1–3, 7"."""
    runs = _runs(numbers)
    texts = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(texts) > _MOST_RANGES:
        return f"{', '.join(texts[: _MOST_RANGES - 1])}, … ({sum(map(len, runs))} in all)"
    return ", ".join(texts)


def when(periods: Sequence[int], calendar: Calendar) -> str:
    """Rising periods, by the clock within one day, by their days otherwise, or by number."""
    if not periods:
        return "never"
    if not calendar.start:
        return ranges(periods)
    if len(periods) == calendar.periods:
        return "throughout"
    times, count = calendar.times, counted(len(periods), "period")
    if len(calendar.days) == 1:
        spans = [(times[run[0] - 1], times[run[-1] - 1] + calendar.step) for run in _runs(periods)]
        texts = [f"{a:%H:%M}–{b:%H:%M}".replace("–00:00", "–24:00") for a, b in spans]
        if len(texts) <= _MOST_DATED_RANGES:
            return ", ".join(texts)
        return f"{count} within {texts[0][:5]}{texts[-1][5:]}"
    if len(periods) == 1:
        return f"{_day(times[periods[0] - 1])}, {times[periods[0] - 1]:%H:%M}"
    runs = _runs(sorted({times[period - 1].toordinal() for period in periods}))
    if len(runs) > _MOST_DATED_RANGES:
        return f"{count} on {counted(sum(map(len, runs)), 'day')}"
    texts = [_days(date.fromordinal(run[0]), date.fromordinal(run[-1])) for run in runs]
    return f"{count} on {', '.join(texts)}"


def at(period: int, calendar: Calendar) -> str:
    """Such as "at 17:00 on Mon 13 Jul", or "in period 18"."""
    if not calendar.start:
        return f"in period {period}"
    start = calendar.times[period - 1]
    return f"at {start:%H:%M}" + f" on {start:%a}\xa0{_day(start)}" * (len(calendar.days) > 1)


def _runs(numbers: Iterable[int]) -> list[list[int]]:
    groups = groupby(enumerate(numbers), lambda entry: entry[1] - entry[0])
    return [[value for _, value in run] for _, run in groups]


def _day(day: date) -> str:
    return f"{day.day}\xa0{day:%b}"


def _days(first: date, last: date) -> str:
    if first == last:
        return _day(first)
    return f"{first.day if first.month == last.month else _day(first)}–{_day(last)}"


def with_code(sentence: str) -> Markup:
    """A message that was written for a terminal, with its `keys` set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(sentence))))


FILTERS: dict[str, Callable[..., str]] = {
    function.__name__: function
    for function in (number, brief, up_to, percent, size, counted, moment, when, at, with_code)
}
