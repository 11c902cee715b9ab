"""The days of RTS-GMLC's year as studies, with the wind that really blew."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from benchmarks.measure import CONFIGS
from ccopf_agents.files.bounds import MAX_PERIODS
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.table import Table
from ccopf_agents.model.wind import Mixture, Wind
from ccopf_agents.study.load import load_study
from ccopf_agents.study.series.schema import SeriesFile
from ccopf_agents.study.study import SplitStudy
from ccopf_agents.study.wind.history import History, read_history

STUDY = CONFIGS / "rts_gmlc.yaml"
DAYS = 366
HOURS = 24
_DAYS_AT_ONCE = MAX_PERIODS // HOURS


@dataclass(frozen=True, eq=False)
class Day:
    number: int
    """From 1."""
    study: SplitStudy
    real_errors: Floats
    """Farm × hour: the hour's mean real output less its forecast, per unit of capacity."""
    gaussian: Mixture
    """Fitted to the same days as the study's own error model."""


def date_of(number: int) -> datetime.date:
    return datetime.date(2020, 1, 1) + datetime.timedelta(number - 1)


def is_held_out(number):
    """`fit-wind` leaves every fifth day out of its fit."""
    return number % 5 == 0


def read_days(numbers: Sequence[int]) -> Iterator[Day]:
    """Reading the files takes longer than a solve, so many days are read as one horizon."""
    history = None
    for _, group in groupby(sorted(numbers), lambda number: (number - 1) // _DAYS_AT_ONCE):
        wanted = list(group)
        first = wanted[0]
        span = load_study(STUDY, {"day": date_of(first), "days": wanted[-1] - first + 1})
        history = history or _history(span.federation.wind)
        fitted = history.errors[~is_held_out(history.days + 1)]
        gaussian = Mixture(np.ones(1), fitted.mean(axis=0)[None], np.cov(fitted.T)[None])
        for number in wanted:
            hours = slice(HOURS * (number - first), HOURS * (number - first + 1))
            yield Day(
                number, _cut(span, hours), history.errors[history.days == number - 1].T, gaussian
            )


def _history(wind: Wind) -> History:
    files = (
        SeriesFile(file=f"rts-gmlc:WIND/{kind}_wind.csv") for kind in ("DAY_AHEAD", "REAL_TIME")
    )
    history = read_history(*files, dict(zip(wind.names, wind.capacity_mw.tolist(), strict=True)))
    assert len(history.days) == DAYS * HOURS, history.notes
    return history


def _cut(study: SplitStudy, hours: slice) -> SplitStudy:
    def cut(table: Table) -> Table:
        names = (name for name, column in table.columns().items() if column.per_period)
        return replace(table, **{name: getattr(table, name)[:, hours].copy() for name in names})

    wind = study.federation.wind
    wind = replace(wind, forecast=wind.forecast[:, hours].copy())
    regions = (replace(r, buses=cut(r.buses), generators=cut(r.generators)) for r in study.regions)
    return SplitStudy(replace(study.federation, periods=HOURS, wind=wind), tuple(regions))
