"""A region's generators in the problem. They alone answer the wind error."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.generators.chosen_shares import ChosenShares
from ccopf_agents.errors import RESERVE, InfeasibleError, InputError, Shortfall
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.commitment import switching_cost
from ccopf_agents.model.costs import QuadraticCost, is_strictly_convex
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.offers import NO_ROOM_MW, UNLIMITED_MW, Offers, ramped_offers, within_ramps
from ccopf_agents.model.region import Generators, Region
from ccopf_agents.solvers.ramped_units import RampedUnits
from ccopf_agents.solvers.variables import Variables

_ROUNDING_MW = 1e-7
_LESS_RESERVE = (
    "Raise `risk.balance`, let more units participate, or fit an error that follows the forecast "
    "with `ccopf fit-wind --levels`."
)
FASTER_RAMP = (
    "Give that unit a larger `ramp_mw`, or let its `availability_mw` change slower. Its "
    "`initial_mw`, `start_mw` and `stop_mw` count too, if it has them."
)


def range_mw(generators: Generators, periods: int) -> Floats:
    """Generator × period: upper less lower limit, for the units that answer the wind error."""
    lower_mw, upper_mw = generators.bounds_mw(periods)
    ranges = np.where(generators.participates[:, None], upper_mw - lower_mw, 0.0)
    if not np.isfinite(ranges).all():
        raise InputError(
            "With `balancing: shared` every generator that participates needs finite limits. "
            "Give them in a generator table."
        )
    return ranges


def proportional_shares(
    generators: Generators, federation: Federation, total_range_mw: Floats
) -> Floats:
    """α, generator × period: each one's part of the federation's range."""
    if not federation.shares_wind_error:
        return np.zeros((len(generators), federation.periods))
    missing_mw = np.sum(federation.reserves_mw, 0) - total_range_mw
    if short := [t for t in np.argsort(-missing_mw, kind="stable").tolist() if missing_mw[t] > 0]:
        raise InfeasibleError([reserve_shortfall(t, float(missing_mw[t])) for t in short])
    return range_mw(generators, federation.periods) / np.maximum(total_range_mw, NO_ROOM_MW)


def reserve_shortfall(period_index: int, missing_mw: float) -> Shortfall:
    return Shortfall(RESERVE, period_index + 1, missing_mw, remedy=_LESS_RESERVE)


def offers_of(units: Generators, federation: Federation, shares: Floats) -> tuple[Offers, Floats]:
    """What the units can give beside the reserve for `shares`, and the MW that they lack for it."""
    periods, (up_mw, down_mw) = federation.periods, federation.reserves_mw
    lower_mw, upper_mw = np.clip(units.bounds_mw(periods), -UNLIMITED_MW, UNLIMITED_MW)
    lower_mw, upper_mw = lower_mw + shares * down_mw, upper_mw - shares * up_mw
    is_on, (starts, stops) = units.is_on(periods), units.starts_and_stops(periods)
    np.minimum(upper_mw, units.start_mw[:, None], out=upper_mw, where=starts)
    np.minimum(upper_mw[:, :-1], units.stop_mw[:, None], out=upper_mw[:, :-1], where=stops[:, 1:])
    tied = units.ramps_from_initial & is_on[:, 0]
    lower_mw[tied, 0] = np.maximum(lower_mw[:, 0], units.initial_mw - units.ramp_mw)[tied]
    upper_mw[tied, 0] = np.minimum(upper_mw[:, 0], units.initial_mw + units.ramp_mw)[tied]

    ramp_mw = np.where(is_on[:, 1:] & is_on[:, :-1], units.ramp_mw[:, None], np.inf)
    reached_mw = within_ramps(lower_mw, upper_mw, ramp_mw)
    offers = ramped_offers(*reached_mw, units.costs(federation.co2_price), ramp_mw)
    return offers, lower_mw - reached_mw[1]


def generator_block(region: Region, federation: Federation, shares: Floats) -> Block:
    """`shares` are the proportional ones. Optimised shares are variables in their place."""
    units, (up_mw, down_mw) = region.generators, federation.reserves_mw
    offers, missing_mw = offers_of(units, federation, shares * (not federation.optimises_shares))
    outputs, conflicts = RampedUnits(offers), _ramp_conflicts(region, missing_mw)
    buses = at_buses(region.buses.number, units.bus)

    def results(p_mw: Floats, share: Floats) -> Mapping[str, Floats]:
        if (np.abs(p_mw) > 0.999 * UNLIMITED_MW).any():
            raise InputError(
                f"The cost has no minimum: a generator with no limit runs to {UNLIMITED_MW:g} MW. "
                "Give it a finite capacity in a generator table."
            )
        return {"p_mw": p_mw, "share": share, "up_mw": share * up_mw, "down_mw": share * down_mw}

    if not federation.optimises_shares:
        return Block(
            outputs, buses, lambda own, x: results(own.outputs(x), shares), conflicts=conflicts
        )

    def chosen(own: Variables, x: Floats) -> Mapping[str, Floats]:
        p_mw, share_mw = np.split(own.outputs(x), 2)
        return results(p_mw, np.maximum(share_mw, 0.0) / federation.reserve_scale_mw)

    limits_mw = np.clip(units.bounds_mw(federation.periods), -UNLIMITED_MW, UNLIMITED_MW)
    both = ChosenShares(outputs, shares, limits_mw, share_costs(units, federation), federation)
    first, second = (sparse.eye_array(len(units), 2 * len(units), k=k) for k in (0, len(units)))
    return Block(both, buses @ first, chosen, answers=buses @ second, conflicts=conflicts)


def share_costs(generators: Generators, federation: Federation) -> tuple[Floats, Floats]:
    """What a share α costs per hour, as the factors of α and of α², generator × period."""
    wind = federation.wind
    held_mw = np.sum(federation.reserves_mw, axis=0)
    quadratic = [c.quadratic if isinstance(c, QuadraticCost) else 0.0 for c in generators.cost]
    return np.outer(generators.reserve_cost, held_mw), np.outer(quadratic, wind.total_variance)


def energy_cost_per_h(generators: Generators, federation: Federation, p_mw: Floats) -> Floats:
    """Generator × period, with the constant term of each unit that is on, and starts and stops."""
    curves = zip(generators.costs(federation.co2_price), p_mw, strict=True)
    running = np.reshape([curve.at(own_mw) for curve, own_mw in curves], p_mw.shape)
    switching = switching_cost(generators, federation.periods) / federation.period_hours
    return np.asarray(running * generators.is_on(federation.periods) + switching)


def reserve_cost_per_h(generators: Generators, federation: Federation, share: Floats) -> Floats:
    """Generator × period. Shares cost something only where they are optimised."""
    by_share, by_square = share_costs(generators, federation)
    return (by_share + by_square * share) * share * federation.optimises_shares


def require_strictly_convex(solver: str, regions: Sequence[Region]) -> None:
    """Refuse quadprog where it would fail."""
    if solver != "quadprog":
        return
    for region in regions:
        units = region.generators
        movable = np.flatnonzero(units.p_max_mw - units.p_min_mw > NO_ROOM_MW).tolist()
        linear = [units.words(r) for r in movable if not is_strictly_convex(units.cost[r])]
        for name in [*linear, *(f"`{key}`" for key in region.devices)]:
            raise InputError(
                f"quadprog needs strictly convex costs, and {name} has no quadratic term. "
                "Choose another --solver, or leave it out."
            )


def _ramp_conflicts(region: Region, missing_mw: Floats) -> tuple[Shortfall, ...]:
    """For each unit, the period whose lower limit its ramp keeps it furthest from."""
    return tuple(
        Shortfall(
            f"the ramp of {region.generators.words(row)}",
            int(own_mw.argmax()) + 1,
            float(own_mw.max()),
            owner=region.name,
            remedy=FASTER_RAMP,
        )
        for row, own_mw in enumerate(missing_mw)
        if own_mw.max() > _ROUNDING_MW
    )
