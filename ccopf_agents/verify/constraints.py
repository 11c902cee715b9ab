"""Every constraint of the problem, with the value that a schedule gives it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ccopf_agents.model.arrays import Floats
from ccopf_agents.verify.energy import energy_constraints
from ccopf_agents.verify.group import Constraints, Name
from ccopf_agents.verify.limits import LimitCheck, limit_checks
from ccopf_agents.verify.operation import Operation

_AC_MARGIN_TOLERANCE = 1e-3
"""The part by which an AC margin may fall short: the solvers iterate to a tenth of this."""


def all_constraints(operation: Operation, *, alone: bool = False) -> list[Constraints]:
    limits = [_limits(operation, check) for check in limit_checks(operation).values()]
    return [
        *operation.units.constraints(),
        *_devices(operation),
        *_devices_between_regions(operation),
        *([_exports(operation)] if alone else []),
        *(_under_ac if operation.is_ac else _under_linear)(operation, _supply(operation), limits),
        *energy_constraints(operation),
    ]


def _devices(operation: Operation) -> Iterator[Constraints]:
    for (region, _), behaviour in operation.devices.items():
        for what, value, lower, upper, unit in behaviour.rules:
            names: list[Name] = [(f"{what} of {name}", region.name) for name in behaviour.names]
            yield Constraints("device", names, value, lower, upper, unit)


def _devices_between_regions(operation: Operation) -> Iterator[Constraints]:
    """Two ISOs each have a table of such a device, and the two must tell the same."""
    told: dict[tuple[object, ...], tuple[str, Floats]] = {}
    for (region, key), behaviour in operation.devices.items():
        terminals = region.devices[key].terminals
        for row in np.flatnonzero(~np.isin(terminals, region.buses.number).all(axis=0)).tolist():
            name, mw = behaviour.names[row], np.array([end.mw[row] for end in behaviour.injections])
            iso, first_mw = told.setdefault((name, *terminals[:, row]), (region.name, mw))
            if iso != region.name:
                what = f"match between the two ends of {name}"
                yield Constraints("device", [(what, iso)] * len(mw), mw, first_mw, first_mw)


def _exports(operation: Operation) -> Constraints:
    """Each ISO's net export, with every tie counted at the mean of its two ends."""
    branches, forecast = operation.whole.branches, operation.forecast
    mean_mw, exports_mw = (forecast.from_mw + forecast.to_mw) / 2, []
    for region in operation.stated:
        is_own = partial(np.isin, test_elements=region.buses.number)
        export_mw = (1.0 * is_own(branches.from_bus) - is_own(branches.to_bus)) @ mean_mw
        for key, device in region.devices.items():
            crosses = ~is_own(device.terminals).all(axis=0)
            for bus, mw, _ in operation.devices[region, key].injections:
                export_mw += (crosses * (0.5 - is_own(bus))) @ mw
        exports_mw.append(export_mw)
    names: list[Name] = [("net export of 0", region.name) for region in operation.stated]
    return Constraints("export", names, np.array(exports_mw), 0.0, 0.0, is_ac=operation.is_ac)


def _supply(operation: Operation) -> Constraints:
    """This and the limits are as yet without the wind error's effect."""
    federation, surplus_mw = operation.federation, operation.forecast.surplus_mw[None, :]
    supply = Constraints("supply", [("supply", None)], surplus_mw, 0.0, 0.0)
    if federation.balancing == "slack":
        supply = replace(supply, upper=np.inf, risk=federation.risk_balance)
    return replace(supply, at_ends=lambda flows: flows.surplus_mw[None, None, :])


def _limits(operation: Operation, check: LimitCheck) -> Constraints:
    rows = np.flatnonzero(check.is_limited)
    return Constraints(
        check.kind,
        [(f"{check.kind} of {name}", iso) for name, iso in map(check.name, rows.tolist())],
        check.ends(operation.forecast)[0][rows],
        check.lower[rows, None],
        check.upper[rows, None],
        check.unit,
        risk=operation.federation.risk_state,
        at_ends=lambda flows: np.array([end[rows] for end in check.ends(flows)]),
    )


def _under_linear(
    operation: Operation, supply: Constraints, limits: Sequence[Constraints]
) -> Iterator[Constraints]:
    yield replace(supply, by_total=np.ones_like(supply.value)) if supply.risk else supply
    grid = operation.grid
    by_farm = grid.linear_effects(grid.solve_change(operation.farm_injections))
    # Equal shares must give equal columns to the last bit, so each is solved once.
    answers, of_period = np.unique(operation.answer_injections, axis=1, return_inverse=True)
    by_total = grid.linear_effects(grid.solve_change(answers)[:, of_period.ravel()])
    for group in limits:
        yield replace(group, by_farm=group.at_ends(by_farm)[0], by_total=group.at_ends(by_total)[0])


def _under_ac(
    operation: Operation, supply: Constraints, limits: Sequence[Constraints]
) -> Iterator[Constraints]:
    """The margins are those of the error's linear effect at each period's power flow."""
    wind, groups = operation.federation.wind, [supply, *limits]
    values = [group.at_ends(operation.forecast) for group in groups]
    bands = [np.zeros((2, *at_ends.shape)) for at_ends in values]
    for mixture, periods in wind.mixtures_in_use() if wind.names else ():
        for t in periods:
            answers = np.outer(operation.answer_injections[:, t], wind.capacity_mw)
            effects = operation.ac_grid.linear_effects(
                operation.states[:, t], operation.farm_injections + answers
            )
            for group, band in zip(groups, bands, strict=True):
                if group.risk:
                    found = mixture.band(np.concatenate(group.at_ends(effects)), group.risk)
                    band[..., t] = np.reshape(found, band.shape[:-1])
    for group, at_ends, (low, high) in zip(groups, values, bands, strict=True):
        low = low + _AC_MARGIN_TOLERANCE * np.abs(low) + (at_ends - group.value)
        high = high - _AC_MARGIN_TOLERANCE * np.abs(high) + (at_ends - group.value)
        yield replace(group, band=np.stack([low.min(axis=0), high.max(axis=0)]), is_ac=True)
