"""The grids of `random_device_study`, with units that switch."""

from dataclasses import replace

import numpy as np

from ccopf_agents.model.costs import QuadraticCost
from tests.support.random_devices import random_device_study


def random_commitment_study(seed, *, is_linear=True):
    """With `is_linear` it is a MILP: it has no quadratic cost, and no margin that shares move."""
    rng = np.random.default_rng([seed, 4])
    study = random_device_study(seed, periods=int(rng.choice([2, 4, 6, 8])), gaussian=True)
    federation = replace(
        study.federation,
        protocol="secure-sum",
        commitment="optimised",
        co2_price=float(rng.choice([0, 0, 3])),
        risk_surplus=rng.choice([None, 0.2]),
    )
    if federation.shares_wind_error:
        federation = replace(federation, participation="optimised")
    regions = []
    for region in study.regions:
        region = replace(
            region, generators=_switching(region.generators, federation, rng, is_linear)
        )
        if is_linear and federation.optimises_shares:
            buses = replace(region.buses, voltage_limited=None)
            branches = replace(region.branches, rating_mw=None)
            region = replace(region, buses=buses, branches=branches)
        regions.append(region)
    return replace(study, federation=federation, regions=tuple(regions))


def _switching(units, federation, rng, is_linear):
    count, size_mw = len(units), units.p_max_mw

    def hours():
        periods = rng.choice([0, 1, 1.5, 2, 3, federation.periods], count)
        return periods * federation.period_hours

    def some(values, otherwise, part):
        return np.where(rng.random(count) < part, values, otherwise)

    price = np.array([abs(cost.at(1.0) - cost.at(0.0)) for cost in units.cost])
    costs = [
        QuadraticCost(0.0 if is_linear else cost.quadratic, cost.linear, constant)
        if isinstance(cost, QuadraticCost)
        else cost
        for cost, constant in zip(units.cost, some(0.1 * price * size_mw, 0.0, 0.8), strict=True)
    ]
    p_min_mw = np.where(units.p_min_mw == 0, some(0.3 * size_mw, 0.0, 0.6), units.p_min_mw)
    middle_mw = (p_min_mw + size_mw) / 2
    initial_h = some((1 + hours()) * rng.choice([1, 1, -1], count), np.nan, 0.5)
    return replace(
        units,
        cost=np.array(costs, dtype=object),
        p_min_mw=p_min_mw,
        co2_t_per_mwh=0.1 * price * rng.random(count),
        must_run=(rng.random(count) < 0.1) & ~(initial_h < 0),
        min_up_h=hours(),
        min_down_h=np.where((p_min_mw <= 0) & (initial_h < 0), 0.0, hours()),
        start_cost=some(0.3 * price * size_mw * rng.random(count), 0.0, 0.7),
        stop_cost=some(0.1 * price * size_mw, 0.0, 0.2),
        start_mw=some(middle_mw.clip(min=0), np.inf, 0.3),
        stop_mw=some(middle_mw.clip(min=0), np.inf, 0.3),
        initial_h=initial_h,
        initial_mw=some(np.where(initial_h < 0, 0.0, middle_mw), np.nan, 0.4),
    )
