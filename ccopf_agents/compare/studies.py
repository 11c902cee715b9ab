"""Whether two runs are of one grid, and in what their studies differ."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ccopf_agents.compare.generators import generator_differences
from ccopf_agents.devices.table import DEVICES
from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import listing
from ccopf_agents.model.region import Region
from ccopf_agents.run_folder.folder import RunFolder

_DATA: dict[str, Callable[[Region], object]] = {
    "the loads": lambda region: (region.buses.load_mw, region.buses.load_mvar),
    "the branches or their limits": lambda region: region.branches,
    "the voltages' limits or set-points": lambda region: (
        *(region.buses.v_min_pu, region.buses.v_max_pu),
        *(region.buses.voltage_limited, region.buses.held_voltage_pu),
    ),
    "the shunts": lambda region: (region.buses.shunt_mw, region.buses.shunt_mvar),
    "the wind farms' buses": lambda region: region.farm_buses,
}


def require_one_grid(a: RunFolder, b: RunFolder) -> None:
    """The same ISOs, each with the same buses and the same branches between them."""
    for difference in _grid_differences(a, b):
        raise InputError(
            f"{a.path} and {b.path} are not runs of one grid: {difference}. Compare two runs of "
            "the same case with the same regions."
        )


def differences(a: RunFolder, b: RunFolder) -> Iterator[str]:
    if a.summary.alone != b.summary.alone:
        alone, joint = "AB" if a.summary.alone else "BA"
        yield f"In {alone} each ISO meets its own load, and in {joint} they trade."
    in_a, in_b = ({"periods": run.federation.periods} | run.federation.settings for run in (a, b))
    for key in in_a:
        if in_a[key] != in_b[key]:
            yield f"{key} is {_words(in_a[key])} in A and {_words(in_b[key])} in B."
    pairs = [(agent.region, b.agents[name].region) for name, agent in a.agents.items()]
    data = [name for name, of in _DATA.items() if not all(_same(of(x), of(y)) for x, y in pairs)]
    for key in DEVICES:
        if not all(_same(x.devices.get(key), y.devices.get(key)) for x, y in pairs):
            data.append(key)
    if not _same(a.federation.wind, b.federation.wind):
        data.append("the wind")
    if data:
        yield f"The studies differ in {', '.join(data)}."
    yield from generator_differences(pairs, b.federation.calendar)


def _words(value: object) -> str:
    if value is None or value == ():
        return "not set"
    return f"[{', '.join(map(_words, value))}]" if isinstance(value, tuple) else str(value)


def _grid_differences(a: RunFolder, b: RunFolder) -> Iterator[str]:
    if set(a.agents) != set(b.agents):
        first, second = listing(list(a.agents)), listing(list(b.agents))
        yield f"the first has the ISOs {first}, and the second has {second}"
    for name in a.agents:
        own = {run.path: _elements(run.agents[name].region) for run in (a, b)}
        for here, there in ((a.path, b.path), (b.path, a.path)):
            for element in own[here] - own[there]:
                yield f"{name} has {element} in {here} that it lacks in {there}"


def _elements(region: Region) -> Counter[str]:
    ends = zip(region.branches.from_bus.tolist(), region.branches.to_bus.tolist(), strict=True)
    buses = [f"a bus {number}" for number in region.buses.number.tolist()]
    return Counter(buses + [f"a branch between buses {min(e)} and {max(e)}" for e in ends])


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b):
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
    if is_dataclass(a):
        return all(_same(getattr(a, field.name), getattr(b, field.name)) for field in fields(a))
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(_same, a, b, strict=True))
    return bool(a == b)
