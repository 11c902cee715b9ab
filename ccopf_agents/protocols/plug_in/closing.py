"""From a plug-in's solution to a full result: the flows, their margins, and the total cost."""

from dataclasses import replace

import numpy as np

from ccopf_agents.devices.block import at_buses
from ccopf_agents.devices.generators.block import proportional_shares
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.limits import Limits
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult, Reserves, Schedule
from ccopf_agents.problem.formulation import Formulation, cost_of, own_range
from ccopf_agents.protocols.opening import Boundary
from ccopf_agents.protocols.plug_in.contract import Solution
from ccopf_agents.protocols.secure_sum.boundary_system import BoundarySystem


def close(
    solution: Solution, region: Region, federation: Federation, sums: SecureSum, boundary: Boundary
) -> RegionResult:
    network, ranges, reserves = build_network(region, federation.power_flow), None, None
    if federation.shares_wind_error:
        ranges = sums.total("range", own_range(region, federation))
        reserves = _reserves(region, federation, ranges)
    if solution.angle_deg is None or federation.power_flow != "dc" or federation.wind.names:
        own = Formulation(region, federation, network, ranges)
        system = BoundarySystem(network, boundary, sums)
        error_states = system.states("wind", own.error_rhs)
        states = system.states("check", _rhs(own, solution.dispatch_mw))
    else:
        states = np.radians(solution.angle_deg)
        error_states = states[:, :0]

    limits = Limits(region, federation, network, error_states)
    values = limits.describe(states, np.full((len(limits), federation.periods), np.nan))
    if solution.shadow_price is not None:
        is_own = limits.families["flows"].is_enforced[:, None]
        priced = np.where(is_own, solution.shadow_price, np.nan)
        values["flows"] = replace(values["flows"], shadow_price=priced)

    schedule = Schedule(solution.dispatch_mw, reserves, {})
    own_cost = cost_of(region, federation, schedule)
    at_reference = solution.price[region.buses.is_reference].sum(axis=0)
    totals = sums.total("cost", {"cost": np.array(own_cost), "energy_price": at_reference})
    return RegionResult.of(
        schedule,
        values,
        objective=float(totals["cost"]),
        own_cost=own_cost,
        energy_price=totals["energy_price"],
        congestion_price=solution.price - totals["energy_price"],
        statistics=solution.statistics,
    )


def _reserves(region: Region, federation: Federation, ranges: Arrays) -> Reserves:
    share = proportional_shares(region.generators, federation, ranges["range_mw"])
    up_mw, down_mw = federation.reserves_mw
    return Reserves(share, share * up_mw, share * down_mw)


def _rhs(own: Formulation, dispatch_mw: Floats) -> Floats:
    buses = own.region.buses
    injection_mw = at_buses(buses.number, own.region.generators.bus) @ dispatch_mw - buses.load_mw
    return np.asarray(own.fixed_rhs + own.network.active @ (injection_mw - own.fixed_mw))
