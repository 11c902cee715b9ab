"""How long each row lasts: by the spacing of times, the periods in a date, or a column's values."""

from collections.abc import Sequence
from itertools import groupby
from statistics import mode

import numpy as np

from ccopf_agents.model.arrays import Ints
from ccopf_agents.study.series.zones import HOUR_S

_LASTING_S = 6 * HOUR_S
"""A spacing that is kept for so long is a step, and not a run of missing rows."""


def steps_of_times(ticks: Ints, ending: bool = False) -> Ints | None:
    """The step is the usual spacing of the times. It changes where another lasts six hours."""
    times, time_of_row = np.unique(ticks, return_inverse=True)
    spacings = np.diff(times).tolist()
    if not spacings:
        return None
    usual_s = mode(sorted(spacings))
    shown: list[int | None] = []
    for spacing, run in groupby(spacings):
        count = len(list(run))
        lasts = count * spacing >= _LASTING_S and max(spacing, usual_s) <= HOUR_S
        shown += [spacing if lasts else None] * count
    # A start has the spacing after it for its length, and an end the spacing before it.
    shown = [None, *shown] if ending else [*shown, None]
    return _carried_on(shown, usual_s)[time_of_row]


def steps_of_counts(counts: list[int], lengths_s: list[int], hourly: bool) -> Ints | None:
    """A date's step is its length over its number of periods: 96 in 24 hours are quarter hours.

    Unless most dates show a step in this way, it is an hour if `hourly`, and else unknown.
    """
    shown: list[int | None] = []
    last_s = HOUR_S
    for count, length_s in zip(counts, lengths_s, strict=True):
        step_s, rest_s = divmod(length_s, count)
        if rest_s or not step_s or HOUR_S % step_s:
            shown.append(None)
        else:  # A date that is cut short must not pass for one of longer periods.
            shown.append(min(step_s, last_s))
            last_s = step_s
    if shown.count(None) > len(shown) / 2:
        return np.full(len(shown), HOUR_S) if hourly else None
    return _carried_on(shown, HOUR_S)


def step_of_values(filled_local_s: Ints) -> int:
    """A column that has values only on the hour, or the half hour, has that as its step.

    0 if it has too few values to tell.
    """
    step_s = int(np.gcd.reduce(filled_local_s, initial=HOUR_S))
    return step_s if len(filled_local_s) * step_s >= _LASTING_S else 0


def _carried_on(shown: Sequence[int | None], default_s: int) -> Ints:
    """Where a part of a file shows no step, the last one shown holds."""
    step_s, steps_s = next(filter(None, shown), default_s), []
    for own_s in shown:
        step_s = own_s or step_s
        steps_s.append(step_s)
    return np.array(steps_s)
