"""What a plug-in is given: read-only copies, so that the model's own classes may still change."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np

from ccopf_agents.model import federation as public
from ccopf_agents.model import region as private
from ccopf_agents.model.arrays import Bools, Floats, Ints, Texts
from ccopf_agents.model.costs import Cost, QuadraticCost


class _ReadOnly:
    def __post_init__(self: Any) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value = value.copy()
                value.flags.writeable = False
            elif isinstance(value, Mapping):
                value = MappingProxyType(dict(value))
            object.__setattr__(self, field.name, value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Buses(_ReadOnly):
    number: Ints
    name: Texts
    """Empty where the case gives none."""
    is_reference: Bools
    load_mw: Floats
    """Bus × period, as is `load_mvar`."""
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    held_voltage_pu: Floats
    """NaN where the voltage is free."""
    v_min_pu: Floats
    """Infinite where the study enforces no limit, as is `v_max_pu`."""
    v_max_pu: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Branches(_ReadOnly):
    """With the tie lines, which both ends know. A limit that is not enforced is infinite."""

    number: Ints
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    tap: Floats
    shift_deg: Floats
    limit_mw: Floats
    angle_min_deg: Floats
    angle_max_deg: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Generators(_ReadOnly):
    """A unit that is on costs `quadratic`·p² + max(`slopes`·p + `intercepts`) $ per hour."""

    number: Ints
    name: Texts
    bus: Ints
    is_on: Bools
    """Generator × period, as are the two bounds. Both are 0 while it is off."""
    lower_mw: Floats
    upper_mw: Floats
    ramp_mw: Floats
    """It holds between two periods in which the unit is on."""
    participates: Bools
    quadratic: Floats
    slopes: Floats
    """Generator × line, as is `intercepts`. A unit with fewer lines repeats its last."""
    intercepts: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Region(_ReadOnly):
    """One ISO's private data. Only elements in service appear."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    far_buses: Mapping[int, str]
    """The far end of each tie line → the ISO that it belongs to."""
    farm_buses: Mapping[str, int]
    """The name of each of its wind farms → its bus."""

    def __repr__(self) -> str:
        sizes = f"buses={len(self.buses.number)}, generators={len(self.generators.number)}"
        return f"<Region {self.name!r}: {sizes}>"


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(_ReadOnly):
    """A Gaussian mixture over all farms' errors, per unit of capacity."""

    weights: Floats
    means: Floats
    """Component × farm."""
    covariances: Floats
    """Component × farm × farm."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Wind(_ReadOnly):
    """Farm i gives capacity_mw·(forecast + error) MW."""

    names: tuple[str, ...]
    capacity_mw: Floats
    power_factor: Floats
    forecast: Floats
    """Farm × period."""
    errors: tuple[Mixture, ...]
    """One for each period."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Federation(_ReadOnly):
    """What every ISO knows."""

    name: str
    members: tuple[str, ...]
    links: tuple[tuple[str, str], ...]
    periods: int
    period_hours: float
    power_flow: str
    balancing: str
    risk_balance: float
    risk_state: float
    wind: Wind
    options: Mapping[str, float]
    """The plug-in's own, with the study's `protocol_options` in place of their defaults."""


def region_view(region: private.Region, periods: int) -> Region:
    buses, branches, units = region.buses, region.branches, region.generators
    lower_mw, upper_mw = units.bounds_mw(periods)
    lines = [_lines(cost) for cost in units.cost]
    most = max(map(len, lines), default=1)
    padded = np.reshape([own + own[-1:] * (most - len(own)) for own in lines], (-1, most, 2))
    return _copy(
        Region,
        region,
        buses=_copy(
            Buses,
            buses,
            load_mw=np.broadcast_to(buses.load_mw, (len(buses), periods)),
            load_mvar=np.broadcast_to(buses.load_mvar, (len(buses), periods)),
            v_min_pu=np.where(buses.has_voltage_limit, buses.v_min_pu, -np.inf),
            v_max_pu=np.where(buses.has_voltage_limit, buses.v_max_pu, np.inf),
        ),
        branches=_copy(
            Branches,
            branches,
            limit_mw=np.where(branches.has_flow_limit, branches.rating_mw, np.inf),
        ),
        generators=_copy(
            Generators,
            units,
            is_on=units.is_on(periods),
            lower_mw=lower_mw,
            upper_mw=upper_mw,
            quadratic=np.array([getattr(cost, "quadratic", 0.0) for cost in units.cost]),
            slopes=padded[..., 0],
            intercepts=padded[..., 1],
        ),
    )


def federation_view(federation: public.Federation, defaults: Mapping[str, float]) -> Federation:
    wind = federation.wind
    mixtures = [_copy(Mixture, mixture) for mixture in wind.error.mixtures]
    return _copy(
        Federation,
        federation,
        wind=_copy(Wind, wind, errors=tuple(mixtures[n] for n in wind.mixture_of_period)),
        options={**defaults, **(federation.protocol_options or {})},
    )


def _copy[T](kind: type[T], source: object, **given: object) -> T:
    """The fields that are not `given` have the same name in `source`."""
    names = (field.name for field in fields(kind) if field.name not in given)  # type: ignore[arg-type]
    return kind(**given, **{name: getattr(source, name) for name in names})


def _lines(cost: Cost) -> list[tuple[float, float]]:
    return [(cost.linear, cost.constant)] if isinstance(cost, QuadraticCost) else cost.lines()
