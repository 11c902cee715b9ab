"""Charts over the periods, with the clock or the days on their axis if the study has dates."""

import math

from matplotlib.axes import Axes

from ccopf_agents.model.calendar import Calendar, day_words
from ccopf_agents.report.drawing import FULL_WIDTH, HALF_WIDTH, new_axes, whole_numbers

_MOST_IN_A_COLUMN = 48
_MOST_HOURS_BY_THE_CLOCK = 36
_TICK_WIDTH = 70
_STRIDES = (1, 2, 3, 4, 6, 12, 24, 48, 72, 144)
_MOST_MIDNIGHTS = 31


def is_long(calendar: Calendar) -> bool:
    """Whether its charts need the whole width of the page."""
    return calendar.periods > _MOST_IN_A_COLUMN


def period_axes(
    calendar: Calendar, y_label: str, width: float = HALF_WIDTH, height: float = 225
) -> Axes:
    """Period t lasts from t − ½ to t + ½ on the x axis."""
    if is_long(calendar):
        width, height = FULL_WIDTH, min(height, 200)
    axes = new_axes("period", y_label, width, height)
    axes.set_xlim(0.5, calendar.periods + 0.5)
    most_ticks = int(width // _TICK_WIDTH)
    if not calendar.start:
        whole_numbers(axes)
    elif calendar.periods * calendar.period_hours <= _MOST_HOURS_BY_THE_CLOCK:
        _by_the_clock(axes, calendar, most_ticks)
    else:
        _by_the_day(axes, calendar, most_ticks)
    return axes


def _by_the_clock(axes: Axes, calendar: Calendar, most_ticks: int) -> None:
    least = math.ceil(calendar.periods / most_ticks)
    shown = range(0, calendar.periods, next((s for s in _STRIDES if s >= least), least))
    axes.set_xticks([i + 0.5 for i in shown], [f"{calendar.times[i]:%H:%M}" for i in shown])
    axes.set_xlabel(f"{'from ' * (len(calendar.days) > 1)}{day_words(calendar.times[0])}")


def _by_the_day(axes: Axes, calendar: Calendar, most_ticks: int) -> None:
    """Each name stands under the middle of its day, between the lines of two midnights."""
    days = list(calendar.days.items())
    longest = max(len(periods) for _, periods in days)
    named = [(day, periods) for day, periods in days if 2 * len(periods) >= longest]
    named = named[:: math.ceil(len(named) / (0.8 * most_ticks))]
    axes.set_xticks(
        [(periods[0] + periods[-1]) / 2 for _, periods in named],
        [f"{day:%a} {day.day} {day:%b}" for day, _ in named],
    )
    axes.set_xlabel(" to ".join(dict.fromkeys(str(day.year) for day, _ in (days[0], days[-1]))))
    if len(days) <= _MOST_MIDNIGHTS:
        axes.set_xticks([periods[0] - 0.5 for _, periods in days], minor=True)
        axes.tick_params(axis="x", which="major", bottom=False)
        axes.grid(axis="x", which="minor")
