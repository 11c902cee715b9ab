"""Units whose states are variables between off (0) and on (1). With whole states it is the model.

The rows are the tight ones of Rajan and Takriti: minimum times are sums over starts and stops.
Every quantity here is affine in a unit's variables, and is held as period × (variable, then 1).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.generators.block import FASTER_RAMP, offers_of, share_costs
from ccopf_agents.errors import Shortfall
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.commitment import forced_states, in_periods
from ccopf_agents.model.costs import Cost, PiecewiseCost, QuadraticCost
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import NO_ROOM_MW
from ccopf_agents.model.region import Generators, Region
from ccopf_agents.solvers.dense_elements import DenseElements, Element
from ccopf_agents.solvers.milp import Effort, Milp, solve_milp

_TANGENT_ERROR = 2e-4
"""As a part of a unit's cost at full output."""
_MOST_TANGENTS = 8
_ROUNDING_MW = 1e-7


class States(NamedTuple):
    """The variables that say whether units are on. Each is the state times `size_mw`."""

    variable: Ints
    unit: Ints
    period: Ints
    size_mw: Floats


class RelaxedUnits(DenseElements):
    """Outputs are the units' MW, and then under optimised shares their shares, also in MW."""

    def __init__(self, units: Generators, federation: Federation) -> None:
        each = [_Unit(units.take(np.array([row])), federation) for row in range(len(units))]
        elements = [unit.element() for unit in each]
        super().__init__(elements, 1 + federation.optimises_shares, federation.periods)
        self.constant = sum(unit.constant for unit in each)
        """The cost per hour at x = 0, over all periods."""
        self.conflicts = [conflict for unit in each for conflict in unit.conflicts]
        self._must_be_on = forced_states(units, federation.periods, federation.period_hours)[0]
        is_free = np.reshape([unit.is_free for unit in each], self._must_be_on.shape).astype(bool)
        row, period = np.nonzero(is_free)
        first = np.cumsum([0, *(len(element.linear) for element in elements)])
        variable = first[row] + is_free.cumsum(axis=1)[is_free] - 1
        self.states = States(variable, row, period, np.array([u.size_mw for u in each])[row])

    def commitment(self, is_on: Bools) -> Bools:
        """Generator × period, given each of `states`."""
        commitment = self._must_be_on.copy()
        commitment[self.states.unit, self.states.period] = is_on
        return commitment


def relaxed_block(region: Region, federation: Federation) -> Block:
    """It has no results: a schedule comes from a dispatch with the states held."""
    units = RelaxedUnits(region.generators, federation)
    buses, count = at_buses(region.buses.number, region.generators.bus), len(region.generators)
    outputs, shares = (sparse.eye_array(count, len(units.fixed), k=k) for k in (0, count))
    return Block(
        units,
        buses @ outputs,
        lambda *_: {},
        answers=buses @ shares if federation.optimises_shares else None,
        conflicts=tuple(
            Shortfall(name, period, None, owner=region.name, remedy=remedy)
            for name, period, remedy in units.conflicts
        ),
    )


class _Unit:
    """Its variables are its states, its starts, its cost segments and its shares, all in MW."""

    def __init__(self, unit: Generators, federation: Federation) -> None:
        self._unit, self._federation, periods = unit, federation, federation.periods
        self._is_available = unit.is_available(periods)[0]
        self._lower_mw, self._upper_mw = (own[0] for own in unit.bounds_mw(periods))
        self.size_mw = max(float(self._upper_mw.max()), 1.0)
        must_be_on, must_be_off = (
            own[0] for own in forced_states(unit, periods, federation.period_hours)
        )
        self.is_free = self._is_available & ~must_be_on & ~must_be_off
        self.conflicts = list(self._conflicts(must_be_on, must_be_off))

        has_edges = np.ptp([self._lower_mw, self._upper_mw], axis=1).any() or unit.was_on[0] >= 0
        is_slow = min(unit.ramp_mw[0], unit.start_mw[0], unit.stop_mw[0]) < np.inf
        self._may_be_stuck = must_be_on.any() and has_edges and is_slow

        self._curve = unit.costs(federation.co2_price)[0]
        if self.is_free.any():
            self._curve = _tangents(self._curve, self._lower_mw.min(), self._upper_mw.max())
        segments = self._curve.segments(self._lower_mw.min(), self._upper_mw.max())
        start_mw, end_mw, slope, self._curvature = np.reshape(segments, (-1, 4)).T[..., None]
        self._slope = slope + self._curvature * self._lower_mw
        ends_mw = np.clip([start_mw, end_mw], self._lower_mw, self._upper_mw)
        self._width_mw = np.where(must_be_off, 0.0, ends_mw[1] - ends_mw[0])
        self._has_share = (self._width_mw.sum(axis=0) > NO_ROOM_MW) & (
            federation.optimises_shares and unit.participates[0]
        )

        may_start = self.is_free & np.append(False, self.is_free[:-1])
        exists = np.vstack([self.is_free, may_start, self._width_mw > NO_ROOM_MW, self._has_share])
        sizes_mw = np.full((2, periods), self.size_mw)
        self._most = np.vstack([sizes_mw, self._width_mw, federation.reserve_scale_mw])[exists]
        count = len(self._most)
        variables = np.zeros((*exists.shape, count + 1))
        variables[exists] = np.eye(count, count + 1)
        self._one = np.eye(1, count + 1, count)
        self._segments, self._share = variables[2:-1], variables[-1]
        self._on = variables[0] / self.size_mw + must_be_on[:, None] * self._one
        self._output = self._lower_mw[:, None] * self._on + self._segments.sum(axis=0)
        self._find_switches(variables[1] / self.size_mw, may_start)

    def element(self) -> Element:
        rows = np.vstack(
            [*self._minimum_times(), *self._capacity(), *self._ramps(), *self._reserve()]
        )
        matrix, constant = rows[:, :-1], rows[:, -1]
        has_variables = np.abs(matrix).max(axis=1, initial=0.0) > 1e-12
        if self._may_be_stuck and not self.conflicts and not self._has_solution(rows):
            missing_mw = offers_of(self._unit, self._federation, np.zeros(1))[1]
            name = f"the ramp of {self._unit.words(0)}"
            self.conflicts.append((name, int(missing_mw.argmax()) + 1, FASTER_RAMP))
        matrix, constant = matrix[has_variables], constant[has_variables]
        # Each row has one side that counts. The other is kept clear of it.
        clear = np.maximum(matrix.clip(min=0) @ self._most, -constant) + 0.1 * self.size_mw
        linear, curvature = self._costs()
        self.constant = float(linear[-1])
        outputs = np.array([self._output, self._share][: 1 + self._federation.optimises_shares])
        is_bounded = np.arange(len(self._most)) >= self.is_free.sum()
        return Element(
            linear[:-1],
            curvature[:-1],
            sparse.csr_array(np.vstack([np.eye(len(self._most))[is_bounded], matrix])),
            np.append(np.zeros(is_bounded.sum()), -constant),
            np.append(self._most[is_bounded], clear),
            outputs[..., :-1],
            outputs[..., -1],
        )

    def _has_solution(self, rows: Floats) -> bool:
        """A unit that must be on may find no way to follow its limits, or to stop in time."""
        if not len(self._most):
            return bool((rows > -_ROUNDING_MW).all())
        is_state, nothing = np.arange(len(self._most)) < self.is_free.sum(), 0 * self._most
        size = np.where(is_state, self.size_mw, 1.0)
        matrix, upper = sparse.csr_array(rows[:, :-1] * size), np.full(len(rows), np.inf)
        own = Milp(nothing, 0.0, matrix, -rows[:, -1], upper, nothing, self._most / size, is_state)
        return solve_milp(own, Effort(0.0)).x is not None

    def _conflicts(self, must_be_on: Bools, must_be_off: Bools) -> Iterator[tuple[str, int, str]]:
        for period in np.flatnonzero(must_be_on & must_be_off)[:1].tolist():
            words, hours = self._unit.words(0), self._federation.period_hours
            until = in_periods(self._unit.min_down_h + self._unit.initial_h, hours)[0] + 1
            remedy = f"That unit must run, but must stay off until period {until}."
            yield f"the minimum down time of {words}", period + 1, remedy

    def _find_switches(self, own_starts: Floats, may_start: Bools) -> None:
        """A start is a variable only between two free states. A stop follows from the rest."""
        was_on, on = self._unit.was_on[0], self._on
        before = np.vstack([on[:1] if np.isnan(was_on) else was_on * self._one, on[:-1]])
        # Where one of the two states is known, on·(1 − before) is affine.
        known = np.where(
            self.is_free[:, None], on * (1 - before[:, -1:]), on[:, -1:] * (self._one - before)
        )
        self._start = np.where(may_start[:, None], own_starts, known)
        if np.isnan(was_on):
            self._start[0] = 0.0
        self._stop = (self._start - on + before) * self._is_available[:, None]

    def _minimum_times(self) -> Iterator[Floats]:
        """This and the next three yield what must not be negative."""
        unit, period = self._unit, np.arange(len(self._on))
        up, down = (
            max(in_periods(hours, self._federation.period_hours)[0], 1)
            for hours in (unit.min_up_h, unit.min_down_h)
        )
        age, outages = period[:, None] - period, np.cumsum(~self._is_available)
        still_up = (age >= 0) & (age < up) & (outages[:, None] == outages)
        still_down = (age >= 0) & (age < down)
        yield self.size_mw * self._stop
        yield self.size_mw * (self._on - still_up @ self._start)
        yield self.size_mw * (self._one - self._on - still_down @ self._stop)[self._is_available]

    def _capacity(self) -> Iterator[Floats]:
        for width_mw, segment in zip(self._width_mw, self._segments, strict=True):
            yield (width_mw[:, None] * self._on - segment)[self.is_free & (width_mw > NO_ROOM_MW)]
        room_mw = self._upper_mw[:, None] * self._on - self._output
        next_stop = np.vstack([self._stop[1:], 0 * self._one])
        for most_mw, switch in (self._unit.start_mw, self._start), (self._unit.stop_mw, next_stop):
            cut_mw = (self._upper_mw - most_mw).clip(min=0)
            yield (room_mw - cut_mw[:, None] * switch)[(cut_mw > 0) & switch.any(axis=1)]

    def _ramps(self) -> Iterator[Floats]:
        unit, lower_mw, upper_mw = self._unit, self._lower_mw[:, None], self._upper_mw[:, None]
        initial_mw = np.nan_to_num(unit.initial_mw[:, None])
        lower_before, upper_before = (
            np.vstack([initial_mw, mw[:-1]]) for mw in (lower_mw, upper_mw)
        )
        is_tied = self._is_available & np.append(unit.ramps_from_initial, self._is_available[:-1])
        rise = self._output - np.vstack([initial_mw * self._one, self._output[:-1]])
        if np.isfinite(ramp_mw := unit.ramp_mw[0]):
            ramp = ramp_mw * (self._on - self._start)
            up = (
                ramp + np.minimum(upper_mw, unit.start_mw) * self._start - lower_before * self._stop
            )
            down = ramp + np.minimum(upper_before, unit.stop_mw) * self._stop
            yield (up - rise)[is_tied & (upper_mw - lower_before > ramp_mw)[:, 0]]
            down -= lower_mw * self._start
            yield (down + rise)[is_tied & (upper_before - lower_mw > ramp_mw)[:, 0]]

    def _reserve(self) -> Iterator[Floats]:
        if not self._has_share.any():
            return
        scale_mw = self._federation.reserve_scale_mw[:, None]
        up, down = (mw[:, None] / scale_mw for mw in self._federation.reserves_mw)
        above_mw = self._output - self._lower_mw[:, None] * self._on
        below_mw = self._upper_mw[:, None] * self._on - self._output
        yield (above_mw - down * self._share)[self._has_share]
        yield (below_mw - up * self._share)[self._has_share]
        # Without a reserve to keep, nothing else denies a share to a unit that is off.
        yield (scale_mw * self._on - self._share)[
            self._has_share & self.is_free & (up + down < 1)[:, 0]
        ]

    def _costs(self) -> tuple[Floats, Floats]:
        """Per hour: the linear terms, and the curvatures."""
        unit, federation = self._unit, self._federation
        switching = unit.start_cost * self._start + unit.stop_cost * self._stop
        linear = switching.sum(axis=0) / federation.period_hours
        linear += self._curve.at(self._lower_mw) @ self._on
        linear += np.einsum("kt,ktv->v", self._slope, self._segments)
        curvature = (self._curvature[..., None] * self._segments).sum(axis=(0, 1))
        if self._has_share.any():
            by_share, by_square = (own[0] for own in share_costs(unit, federation))
            linear += by_share / federation.reserve_scale_mw @ self._share
            curvature += 2 * by_square / federation.reserve_scale_mw**2 @ self._share
        return linear, curvature


def _tangents(cost: Cost, least_mw: float, most_mw: float) -> Cost:
    """A curve just below a quadratic one. Its segments give a far tighter relaxation."""
    if not (isinstance(cost, QuadraticCost) and cost.quadratic > 0 and most_mw > least_mw):
        return cost
    allowed = _TANGENT_ERROR * max(abs(float(cost.at(np.array(most_mw)))), 1.0)
    count = 2 + (most_mw - least_mw) * np.sqrt(cost.quadratic / allowed) / 2
    touches_mw, step_mw = np.linspace(
        least_mw, most_mw, min(int(count), _MOST_TANGENTS), retstep=True
    )
    p_mw = np.array([least_mw, *(touches_mw[1:] - step_mw / 2), most_mw])
    heights = cost.at(p_mw)
    heights[1:-1] -= cost.quadratic * step_mw**2 / 4
    return PiecewiseCost(tuple(p_mw), tuple(heights))
