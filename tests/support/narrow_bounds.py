"""Random studies with further devices whose bounds nearly meet, and whose costs tie."""

from dataclasses import replace

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.devices.storage.device import CYCLIC, FREE, Storage
from ccopf_agents.model.costs import PiecewiseCost, QuadraticCost
from ccopf_agents.model.region import Generators, merge_regions
from ccopf_agents.study.load import load_study
from ccopf_agents.study.split import split_grid
from ccopf_agents.study.study import SplitStudy
from tests.support.federation import with_costs


def with_narrow_bounds(study, seed):
    """They add nothing that must be carried anywhere, so nearly every study stays feasible."""
    rng = np.random.default_rng([seed, 3])
    grid, wind = merge_regions(study.regions), study.federation.wind
    prices = [cost.at(1.0) - cost.at(0.0) for cost in grid.generators.cost]

    def widths_mw(*shape):
        return 10 ** rng.uniform(-12, -1, shape)

    grid = _with_units(grid, prices, widths_mw, rng)
    buses, is_empty = grid.buses, grid.buses.load_mw == 0
    load_mw = np.where(is_empty, widths_mw(*is_empty.shape), buses.load_mw)
    buses = replace(buses, load_mw=load_mw, load_mvar=np.where(is_empty, load_mw, buses.load_mvar))
    forecast = np.where(wind.forecast == 0, widths_mw(*wind.forecast.shape) / 100, wind.forecast)
    farms = np.array(list(grid.farm_buses), dtype=str)
    devices = {
        "shedding": Shedding(grid.buses.number, np.full(len(load_mw), 50 * np.abs(prices).max())),
        "curtailment": Curtailment(
            farms, np.array([*grid.farm_buses.values()], int), 0.0 * forecast[:, 0]
        ),
    }
    for added in _stores(grid, widths_mw, rng), _dc_lines(grid, widths_mw, rng):
        known = grid.devices.get(added.key)
        devices[added.key] = added.join([known, added]) if known else added
    devices = {key: device for key, device in devices.items() if len(device)}
    grid = replace(grid, buses=buses, devices=devices)
    rows = {
        r.name: np.flatnonzero(np.isin(grid.buses.number, r.buses.number)) for r in study.regions
    }
    federation = replace(study.federation, wind=replace(wind, forecast=forecast))
    return SplitStudy(federation, split_grid(grid, rows))


def _with_units(grid, prices, widths_mw, rng):
    """Narrow in their range, their availability, their ramp or a segment of their cost."""
    count, periods = 12, grid.buses.load_mw.shape[1]
    kind = np.arange(count) % 4
    p_min_mw = np.where(kind == 0, rng.choice([0.0, 80.0], count), 0.0)
    p_max_mw = p_min_mw + np.where(kind == 0, widths_mw(count), 20.0)
    is_dim = (kind == 1)[:, None] & (rng.random((count, periods)) < 0.7)
    costs = np.array([QuadraticCost(0.0, price, 0.0) for price in rng.choice(prices, count)])
    for n in np.flatnonzero(kind == 3):
        points_mw = np.cumsum([0.0, 8.0, widths_mw(1)[0], 12.0])
        heights = np.append(0, np.cumsum(np.diff(points_mw) * np.sort(rng.choice(prices, 3))))
        costs[n] = PiecewiseCost(tuple(points_mw), tuple(heights))
    rows = rng.integers(len(grid.buses), size=count)
    added = Generators(
        number=grid.generators.number.max() + 1 + np.arange(count),
        bus=grid.buses.number[rows],
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        ramp_mw=np.where(kind == 2, widths_mw(count), rng.choice([5.0, np.inf], count)),
        cost=costs,
        availability_mw=np.where(is_dim, widths_mw(count, periods), np.inf),
        participates=kind == 0,
    )
    load_mw = grid.buses.load_mw + np.bincount(rows, p_min_mw, len(grid.buses))[:, None]
    units = Generators.join([grid.generators, added])
    return replace(grid, generators=units, buses=replace(grid.buses, load_mw=load_mw))


def _stores(grid, widths_mw, rng):
    """With little power, little energy, or both."""
    return Storage(
        name=np.array(["weak", "small", "both"]),
        bus=rng.choice(grid.buses.number, 3),
        power_mw=np.where([True, False, True], widths_mw(3), 10.0),
        energy_mwh=np.where([False, True, True], widths_mw(3), 10.0),
        charge_efficiency=rng.choice([0.9, 1.0], 3),
        final_mwh=rng.choice([np.nan, np.nan, np.nan, np.nan, FREE, CYCLIC], 3),
    )


def _dc_lines(grid, widths_mw, rng):
    from_bus, to_bus = np.transpose([rng.choice(grid.buses.number, 2, replace=False) for _ in "ab"])
    max_mw = widths_mw(2)
    return DcLines(np.array(["one way", "two ways"]), from_bus, to_bus, max_mw * [0, -1], max_mw)


def weather_day():
    """A day with the traits of a national one: weather, costs that tie, storage and full lines.

    Wind follows the cube of its speed, and the sun fades over dusk, so neither is ever quite 0.
    """
    rng, hours = np.random.default_rng(0), np.arange(0, 24, 2)
    keys = {"case": "pglib:case300_ieee", "regions": 4, "power_flow": "dc", "period_hours": 2}
    keys |= {"protocol": "secure-sum", "load_profile": 0.68 - 0.12 * np.cos(hours * np.pi / 12)}
    grid = merge_regions(load_study(keys).regions)
    units = grid.generators.take(np.flatnonzero(grid.generators.p_max_mw > 0))
    sun = np.exp(-(((hours - 12) / 2.0) ** 2))
    wind = rng.weibull(0.3, (len(units), len(hours))).clip(max=1) ** 3
    weather = np.where(units.number[:, None] % 2, sun, wind) * units.p_max_mw[:, None]
    is_renewable = units.p_max_mw < np.median(units.p_max_mw)
    store = {"power_mw": 150, "energy_mwh": 900, "initial_mwh": 0, "cost": 3}
    store |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    buses = rng.choice(grid.buses.number, 12, replace=False).tolist()
    keys["storage"] = [store | {"name": f"pumped {bus}", "bus": bus} for bus in buses]
    rated = zip(grid.branches.number.tolist(), grid.branches.rating_mw.tolist(), strict=True)
    keys["limits"] = {"lines": "all", "ratings_mw": {n: 0.7 * mw for n, mw in rated}}
    keys["shedding_cost"] = 5000
    renewables = units.number[is_renewable].tolist()
    keys["availability_mw"] = dict(zip(renewables, weather[is_renewable], strict=True))
    return with_costs(
        load_study(keys), lambda n: (0.0, 0.0 if n in renewables else (10.0, 25.0, 50.0)[n % 3])
    )
