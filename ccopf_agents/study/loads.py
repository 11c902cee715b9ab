"""Each bus's load in each period, from the case's load and a profile of factors or of MW."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import listed, listing
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.study.cases.case import Case

_NO_LOAD_MW = 1e-9
# Where negative Pd pass this part of the positive ones, a series may scale them only so far.
_LARGE_NEGATIVE_PART = 0.5
_MOST_NEGATIVE_GROWTH = 2


class Load(NamedTuple):
    """Bus × period, less what fixed generators give."""

    mw: Floats
    mvar: Floats
    is_scaled: bool
    """Whether it differs from the case's."""
    unscaled_mw: Floats | float = 0.0
    """Per bus: the part of `mw` that is no load, and that the profile left alone."""


class LoadColumn(NamedTuple):
    title: str
    bus_rows: Ints
    mw: Floats
    """The load of those buses together, in each period."""


def scaled_by_factors(case: Case, factors: Floats, notes: list[str]) -> Load:
    """Factors scale the whole snapshot that the case holds, with its fixed generation."""
    is_scaled = bool((factors != 1).any())
    if is_scaled and case.fixed_generation_mw.any():
        notes.append(
            f"The factors of load_profile also scale {_fixed_generation(case)}. A load series in "
            "MW leaves it as it is."
        )
    mw = (case.buses.load_mw - case.fixed_generation_mw[:, None]) * factors
    mvar = (case.buses.load_mvar - case.fixed_generation_mvar[:, None]) * factors
    return Load(mw, mvar, is_scaled)


def spread_over_buses(
    case: Case, columns: Iterable[LoadColumn], periods: int, source: str, notes: list[str]
) -> Load:
    """Each column's buses keep their shares of its load, and their power factors."""
    base_mw, numbers = case.buses.load_mw[:, 0], case.buses.number
    load_mw, load_mvar = np.tile(base_mw[:, None], periods), np.tile(case.buses.load_mvar, periods)
    untouched, scaled_negative = base_mw != 0, np.zeros(len(base_mw), dtype=bool)
    for column in columns:
        title, rows, given_mw = column
        total_mw = base_mw[rows].sum()
        untouched[rows] = False
        if len(rows) > 1:
            _refuse_blown_up_negatives(case, column, source)
            scaled_negative[rows] = base_mw[rows] < 0
        if abs(total_mw) > _NO_LOAD_MW:
            load_mw[rows] *= given_mw / total_mw
            load_mvar[rows] *= given_mw / total_mw
        elif len(rows) == 1:
            load_mw[rows] = given_mw
        elif given_mw.any():
            raise InputError(
                f"{source}: the case has no load in {title!r}, so there is no way to spread that "
                "column over buses. Give MW per bus in service."
            )
    if untouched.any():
        buses = listing(numbers[untouched].tolist())
        notes.append(f"{source} has no column for bus {buses}: the case's load stands there.")
    if scaled_negative.any():
        notes.append(
            f"{source} is spread in proportion to Pd, so it also scales the negative Pd at "
            f"{listed(numbers[scaled_negative], 'bus', 'buses')}. If that is generation, give "
            "the load by bus."
        )
    if case.fixed_generation_mw.any():
        notes.append(
            f"{source} is read as load alone, and does not scale {_fixed_generation(case)}."
        )
    return Load(
        load_mw - case.fixed_generation_mw[:, None],
        load_mvar - case.fixed_generation_mvar[:, None],
        is_scaled=bool((load_mw != case.buses.load_mw).any()),
        unscaled_mw=-case.fixed_generation_mw,
    )


def _refuse_blown_up_negatives(case: Case, column: LoadColumn, source: str) -> None:
    """Where Pd of both signs nearly cancel, a modest total would make each of them huge."""
    base_mw = case.buses.load_mw[column.bus_rows, 0]
    positive_mw, negative_mw = base_mw[base_mw > 0].sum(), -base_mw[base_mw < 0].sum()
    if negative_mw <= _LARGE_NEGATIVE_PART * positive_mw:
        return
    least_mw, most_mw = sorted([0.0, _MOST_NEGATIVE_GROWTH * base_mw.sum()])
    is_beyond = (column.mw < least_mw - _NO_LOAD_MW) | (column.mw > most_mw + _NO_LOAD_MW)
    if is_beyond.any():
        period = int(is_beyond.argmax())
        buses = listed(case.buses.number[column.bus_rows][base_mw < 0], "bus", "buses")
        raise InputError(
            f"{source}: {column.title!r} covers {positive_mw:g} MW of positive Pd, and "
            f"{-negative_mw:g} MW at {buses}. To spread its {column.mw[period]:g} MW of period "
            f"{period + 1} in proportion would more than double them, or turn their sign. Give "
            "the load by bus, in columns such as `bus 5`."
        )


def _fixed_generation(case: Case) -> str:
    buses = listed(case.buses.number[case.fixed_generation_mw != 0], "bus", "buses")
    return f"the {case.fixed_generation_mw.sum():g} MW of fixed generation at {buses}"
