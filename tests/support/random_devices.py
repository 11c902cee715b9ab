"""The grids of `random_study`, with random devices and wind errors that change over the day."""

from dataclasses import replace

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.devices.storage.device import CYCLIC, FREE, Storage
from ccopf_agents.model.region import merge_regions
from ccopf_agents.model.wind import Mixture, Wind, WindError
from ccopf_agents.study.split import split_grid
from ccopf_agents.study.study import SplitStudy
from tests import reference
from tests.support.random_study import random_study

DEVICE_USES = {
    "storage": "charge_mw",
    "dc_lines": "flow_mw",
    "shedding": "shed_mw",
    "curtailment": "curtailed_mw",
}
"""The column of each kind's results that shows whether it is in use."""


def random_device_study(seed, periods=None, optimised=False, gaussian=False):
    """Most are feasible, with devices in use and limits binding.

    An `optimised` study has wind and `shared` balancing. With `gaussian`, each period's error is
    one Gaussian, as the reference needs to optimise the shares.
    """
    plain = random_study(seed, periods)
    rng = np.random.default_rng([seed, 1])
    grid, periods = merge_regions(plain.regions), plain.federation.periods
    size_mw = max(np.abs(grid.buses.load_mw).sum(axis=0).mean(), 10.0)
    price = _typical_price(grid.generators)
    wind = _wind(periods, size_mw, rng, least_farms=int(optimised), gaussian=gaussian)
    federation = replace(
        plain.federation,
        wind=wind,
        period_hours=float(rng.choice([1, 1, 0.25, 0.5, 2])),
        risk_balance=float(rng.choice([1e-4, 0.01, 0.05])),
        risk_state=float(rng.choice([0.01, 0.05, 0.2])),
    )
    if optimised:
        federation = replace(
            federation, balancing="shared", participation="optimised", protocol="secure-sum"
        )
    grid = replace(
        grid,
        buses=_with_changing_loads(grid.buses, rng),
        generators=_with_availability(grid.generators, periods, price, rng),
        farm_buses={name: int(rng.choice(grid.buses.number)) for name in wind.names},
    )
    kinds = [
        make(grid, size_mw, price, rng) for make in (_storage, _dc_lines, _curtailment, _shedding)
    ]
    grid = replace(grid, devices={kind.key: kind for kind in kinds if len(kind)})
    grid = _with_limits(_with_storage_ends(grid, federation, seed), federation, rng)
    bus_rows = {
        region.name: np.flatnonzero(np.isin(grid.buses.number, region.buses.number))
        for region in plain.regions
    }
    return SplitStudy(federation, split_grid(grid, bus_rows))


def _typical_price(units):
    middle_mw = (units.p_min_mw + units.p_max_mw) / 2
    pairs = zip(units.cost, middle_mw, strict=True)
    return float(np.median([cost.at(p_mw + 1) - cost.at(p_mw) for cost, p_mw in pairs]))


def _wind(periods, size_mw, rng, least_farms, gaussian):
    farms = int(rng.integers(least_farms, 4))
    if not farms:
        return Wind.none(periods)

    def mixture():
        count = 1 if gaussian else int(rng.integers(1, 4))
        roots = rng.normal(0, rng.uniform(0.01, 0.04), (count, farms, farms))
        means = rng.normal(0, 0.02, (count, farms)) * (rng.random() < 0.8)
        return Mixture(rng.dirichlet(np.full(count, 2.0)), means, roots @ roots.mT)

    count, up_to = [(1, None), (periods, None), (3, (0.4, 0.55, 1.0))][rng.integers(3)]
    forecast = rng.uniform(0.3, 0.7, periods) + rng.uniform(-0.1, 0.1, (farms, periods))
    return Wind(
        names=tuple(f"farm{n}" for n in range(farms)),
        capacity_mw=rng.uniform(0.05, 0.3, farms) * size_mw,
        power_factor=rng.choice([0.9, 0.95, 1.0], farms),
        forecast=forecast * (rng.random(forecast.shape) < 0.95),
        error=WindError(tuple(mixture() for _ in range(count)), up_to),
    )


def _with_changing_loads(buses, rng):
    """Each bus's power factor changes over the day, and now and then its load is 0 or negative."""
    shape = buses.load_mw.shape
    load_mw = buses.load_mw * rng.choice([1, 0, -0.2], shape, p=[0.96, 0.02, 0.02])
    return replace(buses, load_mw=load_mw, load_mvar=buses.load_mw * rng.uniform(-0.1, 0.4, shape))


def _with_availability(units, periods, price, rng):
    """The first unit is always there, and answers the wind."""
    count = len(units)
    is_other = units.number != 1
    part = rng.choice([0, 0.1, 0.6, 0.8, 0.9, 1, 1.2], (count, periods))
    varies = is_other & (rng.random(count) < rng.choice([0, 0.3, 0.5]))
    size_mw = np.maximum(units.p_max_mw, 1.0)[:, None]
    return replace(
        units,
        availability_mw=np.where(varies[:, None], part * size_mw, np.inf),
        participates=~is_other | (rng.random(count) < 0.8),
        reserve_cost=price * rng.uniform(0, 0.3, count) * (rng.random(count) < 0.6),
    )


def _storage(grid, size_mw, price, rng):
    count = int(rng.integers(4))
    power_mw = size_mw * rng.uniform(0.01, 0.15, count)
    energy_mwh = power_mw * rng.choice([0, 0.3, 1, 1, 2, 4, 4, 8], count)
    efficiencies = np.where(rng.random(count) < 0.3, 1.0, rng.uniform(0.85, 1, (2, count)))
    return Storage(
        name=np.array([f"store{n}" for n in range(count)], dtype=str),
        bus=rng.choice(grid.buses.number, count),
        power_mw=power_mw * (rng.random(count) < 0.9),
        energy_mwh=energy_mwh,
        charge_efficiency=efficiencies[0],
        discharge_efficiency=efficiencies[1],
        initial_mwh=energy_mwh * rng.choice([np.nan, np.nan, 0, 0.3, 1], count),
        cost=price * rng.choice([0, 0, 0.02], count),
    )


def _with_storage_ends(grid, federation, seed):
    """Half of the stores end elsewhere than they start, within their reach."""
    if not (stores := grid.devices.get("storage")):
        return grid
    rng = np.random.default_rng([seed, 2])
    reach_mwh = 0.5 * stores.power_mw * federation.periods * federation.period_hours
    given_mwh = stores.start_mwh + reach_mwh * rng.uniform(-1, 1, len(stores))
    ends = [given_mwh.clip(0, stores.energy_mwh), FREE, CYCLIC, np.nan]
    final_mwh = np.choose(rng.integers(6, size=len(stores)).clip(max=3), ends)
    initial_mwh = np.where(final_mwh == CYCLIC, np.nan, stores.initial_mwh)
    stores = replace(stores, initial_mwh=initial_mwh, final_mwh=final_mwh)
    return replace(grid, devices={**grid.devices, "storage": stores})


def _dc_lines(grid, size_mw, price, rng):
    count = int(rng.integers(4))
    ends = [rng.choice(grid.buses.number, 2, replace=False) for _ in range(count)]
    from_bus, to_bus = np.array(ends, dtype=np.int64).reshape(count, 2).T
    max_mw = size_mw * rng.uniform(0.01, 0.1, count)
    has_losses = rng.random(count) < 0.4
    return DcLines(
        name=np.array([f"link{n}" for n in range(count)], dtype=str),
        from_bus=from_bus,
        to_bus=to_bus,
        min_mw=max_mw * rng.choice([-1, -1, -0.5, 0, 0.3, 1], count),
        max_mw=max_mw,
        loss_mw=has_losses * max_mw * rng.choice([0, 0.01], count),
        loss_fraction=has_losses * rng.uniform(0, 0.05, count),
    )


def _curtailment(grid, size_mw, price, rng):
    farms = list(grid.farm_buses) if rng.random() < 0.75 else []
    return Curtailment(
        farm=np.array(farms, dtype=str),
        bus=np.array([grid.farm_buses[farm] for farm in farms], dtype=np.int64),
        cost=price * rng.choice([0, 0, 0.2, 2, -1.1], len(farms)),
    )


def _shedding(grid, size_mw, price, rng):
    """At some buses it is cheaper than some units, and at some a part of the load must stay."""
    peak_mw = grid.buses.load_mw.max(axis=1)
    rows = np.flatnonzero((peak_mw > 0) & (rng.random() < 0.75))
    is_cheap = rng.random(len(rows)) < rng.choice([0, 0.3])
    return Shedding(
        bus=grid.buses.number[rows],
        cost=price * np.where(is_cheap, rng.uniform(0.5, 1.5, len(rows)), rng.choice([5, 50])),
        dc_line_mw=peak_mw[rows] * rng.choice([0, 0.3], len(rows), p=[0.9, 0.1]),
    )


def _with_limits(grid, federation, rng):
    """Limits a little wider than a schedule under shuffled costs needs, so that some bind."""
    buses, branches, units = grid.buses, grid.branches, grid.generators
    ample_mw = 3 * np.abs(units.p_max_mw).sum()
    watched = replace(
        grid,
        buses=replace(
            buses, v_min_pu=None, v_max_pu=None, voltage_limited=np.full(len(buses), True)
        ),
        branches=replace(branches, rating_mw=np.full(len(branches), ample_mw), flow_limited=None),
        generators=replace(units, cost=rng.permutation(units.cost)),
    )
    other = reference.solve(
        SplitStudy(replace(federation, participation="proportional"), (watched,))
    )
    if other is None:
        return grid
    (low_mw, low_pu), (high_mw, high_pu) = (np.split(b, [len(branches)]) for b in other.limit_band)
    room = rng.uniform(1.0, 1.2, len(branches))
    if rng.random() < 0.3:
        room[rng.integers(len(room), size=3)] = 0.7
    rating_mw = np.maximum(high_mw, -low_mw).max(axis=1) * room + 0.5
    grid = replace(grid, branches=replace(branches, rating_mw=rating_mw))
    if federation.power_flow == "dc":
        return grid
    v_min_pu, v_max_pu = np.full(len(buses), 0.9), np.full(len(buses), 1.1)
    is_free = np.isnan(buses.held_voltage_pu)
    v_min_pu[is_free], v_max_pu[is_free] = low_pu.min(axis=1) - 5e-4, high_pu.max(axis=1) + 5e-4
    is_limited = rng.random(len(buses)) < 0.5
    buses = replace(buses, v_min_pu=v_min_pu, v_max_pu=v_max_pu, voltage_limited=is_limited)
    return replace(grid, buses=buses)
