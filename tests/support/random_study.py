"""Seeded small grids with every awkward feature, cut into regions at random."""

from dataclasses import replace

import numpy as np

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.model.costs import PiecewiseCost, QuadraticCost
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Branches, Buses, Generators, Region
from ccopf_agents.model.wind import Mixture, Wind, WindError
from ccopf_agents.study.split import split_grid
from ccopf_agents.study.study import SplitStudy


def random_links(count, rng):
    """A random connected graph, as pairs of positions."""
    tree = [(int(rng.integers(n)), n) for n in range(1, count)]
    extra = rng.integers(count, size=(rng.integers(count + 1), 2)).tolist()
    return tree + [(a, b) for a, b in extra if a != b]


def random_graph(count, rng):
    members = [f"iso{n + 1}" for n in range(count)]
    return Graph(members, [(members[a], members[b]) for a, b in random_links(count, rng)])


def random_study(seed, periods=None):
    """Most are feasible and congested; about one in six is infeasible."""
    rng = np.random.default_rng(seed)
    periods = periods or int(rng.choice([1, 2, 4, 8]))
    size = int(rng.integers(3, 40))
    numbers = rng.permutation(10 * size)[:size] + 1
    generators = _generators(numbers, rng)
    buses = _buses(numbers, generators, periods, rng)
    wind = _wind(periods, buses.load_mw.sum(axis=0).mean(), rng)
    farm_buses = {name: int(rng.choice(numbers)) for name in wind.names}
    grid = Region("grid", 100.0, buses, _branches(numbers, rng), generators, {}, farm_buses)

    count = int(rng.integers(1, min(size, 7) + 1))
    members = tuple(f"iso{n + 1}" for n in range(count))
    owner = rng.permutation(np.append(np.arange(count), rng.integers(count, size=size - count)))
    federation = Federation(
        name=f"random {seed}",
        members=members,
        links=tuple((members[a], members[b]) for a, b in random_links(count, rng)),
        periods=periods,
        wind=wind,
        power_flow=str(rng.choice(["dlpf", "dc"])),
        balancing=str(rng.choice(["slack", "shared"])),
        sharing=str(rng.choice(["aac", "aac-fixed", "relay"])),
        seed=seed,
    )
    grid = _with_limits(grid, federation, rng)
    bus_rows = {name: np.flatnonzero(owner == n) for n, name in enumerate(members)}
    return SplitStudy(federation, split_grid(grid, bus_rows))


def _costs(p_min_mw, p_max_mw, rng):
    kinds = [["quadratic"], ["linear"], ["quadratic", "linear", "piecewise"]][rng.integers(3)]
    money = rng.choice([0.01, 1.0, 1.0, 100.0])
    costs = np.empty(len(p_min_mw), dtype=object)
    for n, kind in enumerate(rng.choice(kinds, len(costs))):
        slope = money * float(rng.choice([10, 20, 20, 30, rng.uniform(5, 60)]))
        if kind == "piecewise":
            points = np.linspace(p_min_mw[n], p_max_mw[n] + 1, rng.integers(2, 6))
            slopes = slope + money * np.cumsum(rng.choice([0, 5, 10], len(points) - 1))
            heights = money * 100 + np.append(0, np.cumsum(slopes * np.diff(points)))
            costs[n] = PiecewiseCost(tuple(points.tolist()), tuple(heights.tolist()))
        else:
            quadratic = money * 10 ** rng.uniform(-4, -1) * (kind == "quadratic")
            costs[n] = QuadraticCost(quadratic, slope, money * 50)
    return costs


def _generators(numbers, rng):
    count = int(rng.integers(2, 4 + len(numbers) // 2))
    p_max_mw = rng.uniform(20, 400, count)
    p_min_mw = p_max_mw * rng.choice([0, 0, 0, 0.2, 0.3, 1, -0.3], count)
    is_load = (rng.random(count) < 0.05) & (np.arange(count) > 0)
    p_min_mw[is_load], p_max_mw[is_load] = -30.0, 0.0
    p_min_mw[0] = 0.0
    ramp_mw = np.where(rng.random(count) < 0.8, rng.uniform(0.1, 0.4) * p_max_mw, np.inf)
    costs = _costs(p_min_mw, p_max_mw, rng)
    bus = rng.choice(numbers, count)
    return Generators(np.arange(1, count + 1), bus, p_min_mw, p_max_mw, ramp_mw, costs)


def _buses(numbers, generators, periods, rng):
    size = len(numbers)
    profile = 0.55 + 0.15 * np.sin(rng.uniform(0, 6) + rng.uniform(0.2, 0.6) * np.arange(periods))
    least, most = generators.p_min_mw.sum(), generators.p_max_mw.sum()
    weights = rng.uniform(-0.1, 1, size) * (rng.random(size) < 0.7)
    weights[0] = 1.0
    load_mw = np.outer(weights / weights.sum(), least + (most - least) * profile)
    held = np.isin(numbers, generators.bus) & (rng.random(size) < 0.8)
    return Buses(
        number=numbers,
        is_reference=np.arange(size) == rng.integers(size),
        held_voltage_pu=np.where(
            held | (numbers == generators.bus[0]), rng.uniform(1, 1.03, size), np.nan
        ),
        load_mw=load_mw,
        load_mvar=0.2 * load_mw,
        shunt_mw=rng.choice([0, 0, 0, 0.5], size),
        shunt_mvar=rng.choice([0.0, 0, 0, 5], size),
        v_min_pu=np.full(size, 0.9),
        v_max_pu=np.full(size, 1.1),
        voltage_limited=np.zeros(size, dtype=bool),
    )


def _branches(numbers, rng):
    ends = np.array(random_links(len(numbers), rng))
    x_pu = 10 ** rng.uniform(-3, -0.7, len(ends))
    doubled = rng.random(len(ends)) < 0.15
    ends, x_pu = np.vstack([ends, ends[doubled]]), np.append(x_pu, x_pu[doubled])
    count = len(ends)
    return Branches(
        number=np.arange(1, count + 1),
        from_bus=numbers[ends[:, 0]],
        to_bus=numbers[ends[:, 1]],
        r_pu=x_pu * rng.choice([0, 0.1, 0.3], count),
        x_pu=x_pu,
        charging_pu=rng.choice([0, 0.02], count),
        tap=rng.choice([1.0] * 8 + [0.98, 1.02], count),
        shift_deg=rng.choice([0.0] * 15 + [0.5], count),
        rating_mw=np.full(count, np.inf),
        flow_limited=rng.random(count) < 0.9,
    )


def _wind(periods, load_mw, rng):
    farms = int(rng.integers(4))
    if not farms:
        return Wind.none(periods)
    roots = rng.normal(0, 0.04, (2, farms, farms))
    error = Mixture(np.array([0.8, 0.2]), rng.normal(0, 0.02, (2, farms)), roots @ roots.mT)
    return Wind(
        names=tuple(f"farm{n}" for n in range(farms)),
        capacity_mw=rng.uniform(0.02, 0.1, farms) * abs(load_mw),
        power_factor=rng.choice([0.95, 1.0], farms),
        forecast=rng.uniform(0.4, 0.6, (farms, periods)),
        error=WindError((error,)),
    )


def _with_limits(grid, federation, rng):
    """Limits a little wider than a dispatch under other costs needs, so that some bind."""
    units = grid.generators
    other = replace(units, cost=_costs(units.p_min_mw, units.p_max_mw, rng))
    try:
        result = solve_central(federation, [replace(grid, generators=other)])["grid"]
    except InfeasibleError:
        return grid
    needed_mw = np.maximum(result.flows.high, -result.flows.low).max(axis=1)
    room = rng.uniform(1.0, 1.3, len(needed_mw))
    if rng.random() < 0.2:
        room[rng.integers(len(room), size=3)] = 0.6
    grid = replace(grid, branches=replace(grid.branches, rating_mw=needed_mw * room + 0.5))
    if result.voltages is None:
        return grid
    buses = replace(
        grid.buses,
        v_min_pu=result.voltages.low.min(axis=1) - 5e-4,
        v_max_pu=result.voltages.high.max(axis=1) + 5e-4,
        voltage_limited=rng.random(len(grid.buses)) < 0.5,
    )
    return replace(grid, buses=buses)
