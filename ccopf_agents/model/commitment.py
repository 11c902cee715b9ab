"""The rules by which units switch on and off. Arrays are generator × period."""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Generators
from ccopf_agents.model.table import Fault

COLUMNS = (
    *("must_run", "min_up_h", "min_down_h", "start_cost", "stop_cost", "start_mw", "stop_mw"),
    "committed",
)
"""Those of `Generators` that only a study with commitment may use."""
MOST_PERIODS = 96
"""For an optimised commitment, whose memory grows with the square of the periods."""
_NO_COST = 1e-9


def in_periods(hours: Floats, period_hours: float) -> Ints:
    """Rounded up, but not by the last digits of a period such as 0.0833 h."""
    return np.ceil(hours / period_hours * (1 - 1e-6)).clip(0, 2**31).astype(np.int64)


def always_on(units: Generators) -> Bools:
    """Per unit: whether it is on whenever it is available."""
    at_rest = np.array([abs(cost.at(np.zeros(()))) for cost in units.cost])
    gains_nothing = (at_rest + units.start_cost + units.stop_cost <= _NO_COST) & (
        units.p_min_mw == 0
    )
    return np.asarray(units.must_run | (units.p_min_mw < 0) | gains_nothing)


def forced_states(units: Generators, periods: int, period_hours: float) -> tuple[Bools, Bools]:
    """Where an available unit must be on, and where off, whatever is decided within the horizon."""
    is_available, period = units.is_available(periods), np.arange(periods)
    hours = np.nan_to_num(units.initial_h)
    left_on = in_periods(units.min_up_h - hours, period_hours) * (hours > 0)
    left_on = np.maximum(left_on, units.initial_mw > units.stop_mw)
    left_off = in_periods(units.min_down_h + hours, period_hours) * (hours < 0)
    stays_on = (period < left_on[:, None]) & np.logical_and.accumulate(is_available, axis=1)
    must_be_on = stays_on | (always_on(units)[:, None] & is_available)
    return must_be_on, (period < left_off[:, None]) & is_available


def switching_cost(units: Generators, periods: int) -> Floats:
    """In $."""
    starts, stops = units.starts_and_stops(periods)
    return np.asarray(units.start_cost[:, None] * starts + units.stop_cost[:, None] * stops)


def broken_rules(units: Generators, periods: int, period_hours: float) -> Iterator[Fault]:
    """Where the commitment that the units hold switches as they cannot."""
    is_on, is_available = units.is_on(periods), units.is_available(periods)
    must_be_on, must_be_off = forced_states(units, periods, period_hours)
    starts, stops = units.starts_and_stops(periods)
    up, down = (in_periods(hours, period_hours) for hours in (units.min_up_h, units.min_down_h))
    is_always_on = always_on(units)
    for row, period in np.argwhere(starts).tolist():
        after = row, slice(period, period + up[row])
        must_be_on[after] |= np.logical_and.accumulate(is_available[after])
    for row, period in np.argwhere(stops).tolist():
        must_be_off[row, period : period + down[row]] = True
    for row, period in np.argwhere(must_be_on & ~is_on).tolist():
        why = f"has a minimum up time of {units.min_up_h[row]:g} h"
        if is_always_on[row]:
            why = "is on whenever it is available"
        elif period == 0 and units.initial_mw[row] > units.stop_mw[row]:
            why = "cannot stop from its initial_mw"
        yield Fault(row, "committed", f"is off in period {period + 1}, but {why}. Switch it on.")
    for row, period in np.argwhere(must_be_off & is_on).tolist():
        why = f"has a minimum down time of {units.min_down_h[row]:g} h"
        yield Fault(row, "committed", f"is on in period {period + 1}, but {why}. Switch it off.")


def columns_in_use(units: Generators) -> list[str]:
    """Those of `COLUMNS` in which some unit has another value than the default."""
    declared = units.columns()
    return [name for name in COLUMNS if (getattr(units, name) != declared[name].default).any()]


def beyond_commitment(units: Generators, federation: Federation) -> Iterator[str]:
    """Why these units do not go with the federation's `commitment`, in whole sentences."""
    kind, periods = federation.commitment, federation.periods
    allowed = {"none": (), "optimised": COLUMNS[:-1], "given": COLUMNS}[kind]
    for name in (name for name in columns_in_use(units) if name not in allowed):
        yield f"a unit has `{name}`, which `commitment: {kind}` does not take. Change one of them."
    if kind == "given":
        for row, _, fault in broken_rules(units, periods, federation.period_hours):
            yield f"{units.words(row)} {fault}"
    if kind != "optimised":
        return
    if periods > MOST_PERIODS:
        yield f"at most {MOST_PERIODS} periods can be committed at once. Take fewer."
    for row in np.flatnonzero(np.isinf(units.p_min_mw) | np.isinf(units.p_max_mw)).tolist():
        yield f"{units.words(row)} has an infinite limit. Give a finite one in a generator table."
