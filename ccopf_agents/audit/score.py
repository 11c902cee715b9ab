"""Compare claims with the truth.

An item is one unit's cost curve, capacity, ramp or schedule, one bus's load in all periods, or one
line. It is recovered if all its numbers are right to a tolerance. Items that are 0 do not count,
nor do lines that the coalition has itself.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from ccopf_agents.audit.claims import Candidates, Claims, Estimate, Line
from ccopf_agents.audit.result import Finding, Kind, Learned, NotTried, Outcome
from ccopf_agents.audit.truth import Truth
from ccopf_agents.model.arrays import Bools, Floats

_TOLERANCE = 1e-6
_MAP_TOLERANCE = 1e-2
_DECOYS = 1.03 ** np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
"""Factors that set a claim off by more than the tolerance, but leave it plausible."""
_SINGLE_VALUE_TOLERANCE = 1e-4
_ZERO = 1e-4


class _Item(NamedTuple):
    owners: tuple[str, ...]
    error: float
    """Infinite where nothing was claimed."""


def findings_of(
    claims: Claims, names: tuple[str, ...], others: Sequence[str], truth: Truth | None
) -> tuple[Finding, ...]:
    claimed = _claimed(claims)
    if truth is None:
        return tuple(
            Finding(
                kind=kind, seen_by=names, outcome="not scored", claimed=claimed[kind], method=how
            )
            for kind, how in claims.methods.items()
        )
    items: dict[Kind, list[_Item]] = defaultdict(list)
    for kind, item in (*_units(claims, others, truth), *_grid(claims, others, truth)):
        items[kind].append(item)
    findings, tolerance = [], _TOLERANCE
    if "curvatures" in claims.methods:
        items["network"], tolerance = [], _MAP_TOLERANCE
    for kind, method in claims.methods.items():
        right = [item for item in items[kind] if item.error <= tolerance]
        exposed = tuple(name for name in others if 2 * _of(name, right) > _of(name, items[kind]))
        nearest_miss = min((i.error for i in items[kind] if i.error < np.inf), default=None)
        findings.append(
            Finding(
                kind=kind,
                seen_by=names,
                outcome=_outcome(len(items[kind]), len(right), exposed, method),
                claimed=claimed[kind],
                recovered=len(right),
                total=len(items[kind]),
                error=max((item.error for item in right), default=nearest_miss),
                exposed=exposed,
                method=method,
            )
        )
    return tuple(
        _with_yardsticks(f, claims, others, truth) if f.kind == "curvatures" else f
        for f in findings
    )


def learned_from(claims: Claims, truth: Truth | None) -> tuple[Learned, ...]:
    scored = (_learned(estimate, truth) for estimate in claims.estimates)
    return tuple(learned for learned in (*scored, *claims.as_sent) if learned.count)


def _of(name: str, items: Sequence[_Item]) -> int:
    return sum(name in item.owners for item in items)


def _outcome(total: int, recovered: int, exposed: Sequence[str], method: str) -> Outcome:
    if exposed:
        return "recovered"
    if recovered:
        return "partly recovered"
    if not total:
        return "nothing to recover"
    return "not tried" if isinstance(method, NotTried) else "not recovered by these methods"


def _claimed(claims: Claims) -> dict[Kind, int]:
    def finite(field: str) -> int:
        values = (getattr(segments, field) for segments in claims.segments)
        return sum(int(np.isfinite(v).reshape(len(v), -1).all(axis=1).sum()) for v in values)

    return {
        "costs": finite("slope") + len({unit.bus for unit in claims.units}),
        "curvatures": finite("curvature") + len(claims.curvatures),
        "capacities": finite("upper_mw") + len({u.bus for u in claims.units if u.upper_mw > 0}),
        "ramps": finite("ramp_mw"),
        "dispatch": finite("output_mw")
        + len(claims.schedules_mw)
        + len({u.bus for u in claims.units}),
        "loads": max(len(claims.loads_mw), len(claims.loads_at_mw)),
        "network": len(claims.susceptances_mw),
    }


def _error(claimed: Floats | float, true: Floats | float, least_size: float = _ZERO) -> float:
    error = float(np.abs(claimed - true).max() / max(np.abs(true).max(), least_size))
    return error if np.isfinite(error) else np.inf


def _units(claims: Claims, others: Sequence[str], truth: Truth) -> Iterator[tuple[Kind, _Item]]:
    for name in others:
        offers, table = truth.offers[name], _segments_of(name, claims, truth)
        units = zip(
            truth.unit_buses(name), truth.limits_mw(name), truth.output_mw(name), strict=True
        )
        for unit, (bus, limits_mw, output_mw) in enumerate(units):
            own = offers.unit_of_segment == unit
            # Marginal costs at 0 and over the unit's size weigh slope and curvature alike.
            size_mw = min(np.abs(limits_mw).max(), 1e4)
            true: dict[Kind, Floats] = {
                "costs": np.append(offers.slope[own], size_mw * offers.curvature[own]),
                "curvatures": offers.curvature[own][:1] / _ZERO,
                "capacities": limits_mw,
                "ramps": np.nan_to_num(offers.ramp_mw[unit].min(initial=np.inf), posinf=0.0),
                "dispatch": output_mw,
            }
            claimed = list(_about_unit(claims, table[own], bus, size_mw, offers.curvature[own][0]))
            for kind, values in true.items():
                if np.abs(values).max() > _ZERO:
                    errors = (_error(claim, values) for about, claim in claimed if about == kind)
                    yield kind, _Item((name,), min(errors, default=np.inf))


def _about_unit(
    claims: Claims, segments: Floats, bus: int, size_mw: float, true_curvature: float
) -> Iterator[tuple[Kind, Floats | float]]:
    """All claims that may be about one unit. `segments` are its rows of `Segments.table`."""
    lower_mw, upper_mw, slope, curvature, ramp_mw = segments[:, :5].T
    yield "costs", np.append(slope, size_mw * curvature)
    yield "curvatures", curvature[0] / _ZERO
    yield "capacities", np.array([lower_mw[0], upper_mw.sum()])
    yield "ramps", ramp_mw
    yield "dispatch", segments[:, 5:].sum(axis=0)
    yield from (("dispatch", schedule_mw) for schedule_mw in claims.schedules_mw)
    yield from (("curvatures", c.value / _ZERO) for c in claims.curvatures if c.bus == bus)
    for unit in (unit for unit in claims.units if unit.bus == bus):
        # Any price is near the slope of some flat curve, so the curvature must be right by itself.
        if np.isclose(unit.curvature, true_curvature, rtol=_MAP_TOLERANCE, atol=0):
            yield "costs", np.repeat([unit.slope, size_mw * unit.curvature], len(segments))
        yield "capacities", np.array([0.0, unit.upper_mw])
        yield "dispatch", unit.output_mw


def _segments_of(name: str, claims: Claims, truth: Truth) -> Floats:
    """For each true segment, the row of the claim that is about it, or NaN."""
    count = len(truth.offers[name].slope)
    for segments in claims.segments:
        if segments.owner == name and len(segments.slope) >= count:
            return segments.table()[:count]
    return np.full((count, 5 + truth.output_mw(name).shape[1]), np.nan)


def _with_yardsticks(
    finding: Finding, claims: Claims, others: Sequence[str], truth: Truth
) -> Finding:
    if not claims.curvatures:
        return finding
    buses = np.concatenate([truth.unit_buses(n)[truth.offers[n].unit_of_segment] for n in others])
    true = np.concatenate([truth.offers[name].curvature for name in others])
    bus, value, is_floor = map(np.array, zip(*claims.curvatures, strict=True))
    segment, claim = np.nonzero(buses[:, None] == bus)

    def hits(factor: float, among: Bools) -> set[int]:
        is_right = np.abs(factor * value[claim] - true[segment]) <= _MAP_TOLERANCE * true[segment]
        return set(segment[is_right & among[claim]].tolist())

    chance = max(len(hits(factor, ~is_floor)) for factor in _DECOYS)
    return replace(finding, floor=len(hits(1.0, is_floor)), chance=chance)


def _grid(claims: Claims, others: Sequence[str], truth: Truth) -> Iterator[tuple[Kind, _Item]]:
    lines: dict[Line, float] = {}
    for name in others:
        lines |= truth.susceptances_mw(name)
        for number, bus, load_mw in truth.loads_mw(name):
            if np.abs(load_mw).max() > _ZERO:
                guesses = claims.loads_mw.get(bus, np.nan), claims.loads_at_mw.get(number, np.nan)
                yield "loads", _Item((name,), min(_error(guess, load_mw) for guess in guesses))
    for line, susceptance_mw in lines.items():
        owners = tuple({bus.owner for bus in line})
        if set(owners) <= set(others):
            claimed = claims.susceptances_mw.get(line, np.nan)
            yield "network", _Item(owners, _error(claimed, susceptance_mw))


def _learned(estimate: Estimate, truth: Truth | None) -> Learned:
    parts = [truth.values(estimate.about, name) for name in estimate.owners] if truth else []
    true = [part for part in parts if part is not None]
    learned = Learned(estimate.quantity, estimate.method, estimate.values.size)
    if not true:
        return replace(learned, method=f"{estimate.method}; not checked")
    if estimate.about in get_args(Candidates):
        return _count_right(learned, estimate.values, np.vstack(true))
    return replace(learned, error=_error(estimate.values, np.sum(true, axis=0), 1.0))


def _count_right(learned: Learned, candidates: Floats, true: Floats) -> Learned:
    sizes = np.abs(true).max(axis=1)
    true, sizes = true[sizes > 1e-9], sizes[sizes > 1e-9]
    errors = [(np.abs(true - row).max(axis=1) / sizes).min(initial=np.inf) for row in candidates]
    right = [float(error) for error in errors if error <= _SINGLE_VALUE_TOLERANCE]
    method = f"{learned.method}; {len(right)} of {len(candidates)} candidates are right"
    count = len(right) * candidates.shape[1]
    return replace(learned, method=method, count=count, error=max(right, default=None))
