"""The third question: how far is the linear model from an AC power flow?"""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.verify.findings import AcCases, Deviation, PhysicsCheck
from ccopf_agents.verify.grid import Flows
from ccopf_agents.verify.group import MW_PER_UNIT, TOLERANCE
from ccopf_agents.verify.limits import LimitCheck, limit_checks
from ccopf_agents.verify.operation import Operation

_MOST_PERIODS = 48
_SAMPLES = 12
_POOR_VOLTAGE_PU = 0.01
_POOR_SHARE_OF_LARGEST_FLOW = 0.05


class _Comparison:
    """One family's values under both models, element × case. Under AC, at the larger end."""

    def __init__(
        self, check: LimitCheck, calendar: Calendar, periods: Ints, linear: Flows, ac: Flows
    ) -> None:
        self.calendar = calendar
        self.check, self.periods, self.linear = check, periods, check.ends(linear)[0]
        ends = check.ends(ac)
        self.ac = np.choose(np.abs(ends).argmax(axis=0), ends)

    def worst(self) -> Deviation | None:
        if not self.ac.size:
            return None
        row, case = divmod(int(np.abs(self.ac - self.linear).argmax()), len(self.periods))
        return self._at(row, case)

    def broken(self) -> Iterator[Deviation]:
        """Each in its worst case."""
        lower, upper = self.check.lower, self.check.upper
        excess = np.maximum(lower[:, None] - self.ac, self.ac - upper[:, None])
        beyond = excess.max(axis=1) > TOLERANCE[self.check.unit]
        for row in np.flatnonzero(beyond & self.check.is_limited).tolist():
            case = int(excess[row].argmax())
            yield self._at(row, case, float(np.clip(self.ac[row, case], lower[row], upper[row])))

    def _at(self, row: int, case: int, limit: float | None = None) -> Deviation:
        values = float(self.linear[row, case]), float(self.ac[row, case])
        period = int(self.periods[case]) + 1
        time = self.calendar.time(period)
        return Deviation(*self.check.name(row), period, *values, self.check.unit, limit, time)


def check_physics(operation: Operation, seed: int) -> PhysicsCheck:
    federation, buses = operation.federation, operation.whole.buses
    wind, rng = federation.wind, np.random.default_rng(seed)
    periods = _spread(federation.periods, min(federation.periods, _MOST_PERIODS))
    forecast = _compare(operation, periods, np.zeros((len(periods), len(wind.names))))
    samples = None
    if wind.names:
        periods, errors = (
            _spread(federation.periods, _SAMPLES),
            np.empty((_SAMPLES, len(wind.names))),
        )
        for mixture, its_periods in wind.mixtures_in_use():
            cases = np.isin(periods, its_periods)
            errors[cases] = mixture.sample(int(cases.sum()), rng)
        samples = _compare(operation, periods, errors)
    return PhysicsCheck(
        reference_bus=int(buses.number[buses.is_reference][0]),
        forecast=forecast,
        samples=samples,
        warnings=tuple(_warnings(operation, forecast, samples)),
    )


def _spread(periods: int, count: int) -> Ints:
    return np.linspace(0, periods - 1, count).round().astype(np.int64)


def _compare(operation: Operation, periods: Ints, errors: Floats) -> AcCases:
    """One case for each of `periods`, with its row of `errors`."""
    grid, injections = operation.grid, operation.injections_under(errors, periods)
    attempts = [operation.ac_grid.solve(case) for case in injections.T]
    solutions = [states for states in attempts if states is not None]
    if not solutions:
        return AcCases(attempted=len(attempts), converged=0)
    converged = np.array([states is not None for states in attempts])
    periods, injections = periods[converged], injections[:, converged]
    linear = grid.flows(injections, grid.solve(injections))
    ac = operation.ac_grid.flows(injections, np.column_stack(solutions))

    checks, calendar = limit_checks(operation), operation.federation.calendar
    families = {
        key: _Comparison(check, calendar, periods, linear, ac) for key, check in checks.items()
    }
    broken = [found for family in families.values() for found in family.broken()]
    broken.sort(key=lambda found: -abs(found.ac - (found.limit or 0)) * MW_PER_UNIT[found.unit])
    return AcCases(
        attempted=len(attempts),
        converged=len(solutions),
        worst_flow=families["flows"].worst(),
        worst_voltage=families["voltages"].worst() if grid.has_voltages else None,
        losses_mw=_range(ac.losses_mw),
        surplus_mw=_range(linear.surplus_mw),
        broken_limits=tuple(broken),
    )


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _warnings(operation: Operation, forecast: AcCases, samples: AcCases | None) -> Iterator[str]:
    model = operation.federation.power_flow.upper()
    cases = [forecast, samples] if samples else [forecast]
    attempted = sum(case.attempted for case in cases)
    if lost := attempted - sum(case.converged for case in cases):
        yield (
            f"{lost} of {attempted} AC power flows did not converge. The grid may be unable to "
            "carry this dispatch at the case's voltage set-points."
        )
    if (worst := forecast.worst_voltage) and abs(worst.linear - worst.ac) > _POOR_VOLTAGE_PU:
        yield (
            f"{model} is poor for voltages here: it {_misstates(worst)} the voltage of "
            f"{worst.element} by {abs(worst.linear - worst.ac):.3f} p.u. on the forecast."
        )
    flows_mw = operation.forecast.from_mw
    poor_mw = max(_POOR_SHARE_OF_LARGEST_FLOW * np.abs(flows_mw).max(initial=0), TOLERANCE["MW"])
    if (worst := forecast.worst_flow) and abs(worst.linear - worst.ac) > poor_mw:
        yield (
            f"{model} is poor for flows here: it is {abs(worst.linear - worst.ac):,.1f} MW off on "
            f"{worst.element} on the forecast. It has no losses; under AC the reference bus "
            "supplies them all."
        )
    if count := len(forecast.broken_limits):
        limits = "1 limit is" if count == 1 else f"{count} limits are"
        yield f"Under AC, {limits} broken even with the wind at its forecast."


def _misstates(deviation: Deviation) -> str:
    return "overstates" if deviation.linear > deviation.ac else "understates"
