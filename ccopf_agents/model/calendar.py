"""When each period begins, and how messages and pages say so. Periods count from 1 here."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import NewType

from ccopf_agents.errors import period_words

Moment = NewType("Moment", str)
"""A date and time as ISO 8601 writes it, with a UTC offset if one is known."""

_ROUNDING = 5e-3


@dataclass(frozen=True)
class Calendar:
    """Without a `start`, periods have their numbers only."""

    periods: int
    period_hours: float = 1.0
    start: Moment | None = None
    clock_changes: tuple[Moment, ...] = ()
    """From each of these moments on, the clocks have that moment's UTC offset."""

    @property
    def step(self) -> timedelta:
        """Five minutes may be written as 0.0833 hours."""
        minutes = 60 * self.period_hours
        is_whole = abs(minutes - round(minutes)) <= _ROUNDING * minutes
        return timedelta(seconds=60 * round(minutes) if is_whole else round(60 * minutes))

    @cached_property
    def times(self) -> tuple[datetime, ...]:
        """The start of each period, on the local clock. Empty without a `start`."""
        if self.start is None:
            return ()
        start, step = datetime.fromisoformat(self.start), self.step
        times = [start + index * step for index in range(self.periods)]
        for change in map(datetime.fromisoformat, self.clock_changes):
            times = [time.astimezone(change.tzinfo) if time >= change else time for time in times]
        return tuple(times)

    @property
    def days(self) -> dict[date, list[int]]:
        """The periods that begin on each day."""
        days: dict[date, list[int]] = {}
        for period, time in enumerate(self.times, start=1):
            days.setdefault(time.date(), []).append(period)
        return days

    def time(self, period: int) -> str:
        """Such as "2020-01-08 06:00", or empty. An offset tells apart an hour that comes twice."""
        if not 1 <= period <= len(self.times):
            return ""
        time = self.times[period - 1]
        shown = time if self.clock_changes else time.replace(tzinfo=None)
        return shown.isoformat(" ", "seconds" if time.second else "minutes")

    def period(self, period: int) -> str:
        """Such as "period 31 (2020-01-08 06:00)"."""
        return period_words(period, self.time(period))

    def number(self, period: int) -> str:
        """The same under a table's title "period"."""
        return self.period(period).removeprefix("period ")

    def span(self) -> str:
        """Such as "Tue 7 Jan 2020 to Mon 13 Jan 2020", or empty."""
        if not self.times:
            return ""
        first, last = self.times[0], self.times[-1]
        words = " to ".join(dict.fromkeys(map(day_words, (first, last))))
        words += f", from {first:%H:%M}" if first.hour or first.minute else ""
        zones = dict.fromkeys(str(time.tzinfo) for time in self.times if time.tzinfo)
        return f"{words} ({', then '.join(zones)})" if zones else words

    def difference(self, other: Calendar) -> str:
        """The first period that `other` begins at another time than these series do, or empty."""
        for period, pair in enumerate(zip(self.times, other.times, strict=False), start=1):
            is_zoned = all(time.tzinfo for time in pair)
            ours, theirs = (time if is_zoned else time.replace(tzinfo=None) for time in pair)
            if ours != theirs:
                return f"period {period} begins at {ours} in the series, but at {theirs}"
        return ""


def day_words(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b %Y}"
