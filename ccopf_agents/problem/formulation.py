"""What follows from one region's own data: its devices, and what it injects whatever they do."""

import numpy as np

from ccopf_agents.devices.block import Block, at_buses
from ccopf_agents.devices.blocks import device_blocks
from ccopf_agents.devices.generators import block as generators
from ccopf_agents.model.arrays import Arrays, Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import Network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import Reserves, Schedule
from ccopf_agents.problem.ports import Ports

GENERATORS = "generators"


class Formulation:
    """`ranges` are the federation's totals of `own_range`, if units answer the wind error.

    The right-hand side of the region's network equations is `fixed_rhs`, plus what its ports
    inject, plus the wind error's effect. `error_rhs` has that effect per unit of each farm's error.
    Where the units' shares vary in time, their answer is left out of it and follows in a column per
    period. `units_block` takes the place of the generators' usual one.
    """

    def __init__(
        self,
        region: Region,
        federation: Federation,
        network: Network,
        ranges: Arrays | None,
        units_block: Block | None = None,
    ) -> None:
        self.region, self.federation, self.network = region, federation, network
        buses, units, wind = region.buses, region.generators, federation.wind
        total_range_mw = ranges["range_mw"] if ranges else np.zeros(federation.periods)
        shares = generators.proportional_shares(units, federation, total_range_mw)
        self.blocks = {
            GENERATORS: units_block or generators.generator_block(region, federation, shares)
        }
        self.blocks |= device_blocks(region, federation)
        self.ports = Ports(self.blocks, network)
        """With no standby element."""
        self.has_share_variables = self.blocks[GENERATORS].answers is not None

        farm_mw = np.zeros((len(buses), len(wind.names)))
        for name, bus in region.farm_buses.items():
            farm = wind.names.index(name)
            farm_mw[buses.number == bus, farm] = wind.capacity_mw[farm]
        farm_rhs = network.active @ farm_mw + network.reactive @ (farm_mw * wind.mvar_per_mw)
        answer_rhs = network.active @ (at_buses(buses.number, units.bus) @ shares)
        if ranges and (ranges["range_varies"] > 0.5 or self.has_share_variables):
            self.error_rhs: Floats = np.hstack([farm_rhs, answer_rhs])
        else:
            self.error_rhs = farm_rhs - np.outer(answer_rhs[:, 0], wind.capacity_mw)

        fixed_mw, fixed_mvar = -buses.load_mw, -buses.load_mvar
        for block in self.blocks.values():
            fixed = block.variables.fixed
            fixed_mw = fixed_mw + block.injects @ fixed + np.reshape(block.constant_mw, (-1, 1))
            fixed_mvar = fixed_mvar + block.injects @ (block.mvar_per_mw * fixed)
        self.fixed_mw: Floats = fixed_mw
        """Bus × period: the injections in `fixed_rhs`, but for the wind and the shunts."""
        self.demand_mw: Floats = buses.shunt_mw.sum() - fixed_mw.sum(axis=0)
        self.fixed_rhs: Floats = (
            network.constant[:, None]
            + farm_rhs @ wind.forecast
            + network.active @ fixed_mw
            + network.reactive @ fixed_mvar
        )

    def schedule(self, ports: Ports, x: Floats) -> Schedule:
        devices = ports.results(x)
        units = dict(devices.pop(GENERATORS))
        dispatch_mw = units.pop("p_mw")
        reserves = Reserves(**units) if self.federation.shares_wind_error else None
        is_on = self.region.generators.is_on(self.federation.periods)
        commitment = None if self.federation.commitment == "none" else is_on
        return Schedule(dispatch_mw, reserves, devices, commitment)


def own_range(region: Region, federation: Federation) -> Arrays:
    """This region's addends to the totals that the shares of the wind error follow from."""
    by_unit = generators.range_mw(region.generators, federation.periods)
    return {"range_mw": by_unit.sum(axis=0), "range_varies": np.array(np.diff(by_unit).any())}


def cost_of(region: Region, federation: Federation, schedule: Schedule) -> float:
    """In $, over all periods, with the constant terms."""
    units = region.held(schedule.commitment).generators
    per_h = generators.energy_cost_per_h(units, federation, schedule.dispatch_mw).sum()
    if schedule.reserves:
        per_h += generators.reserve_cost_per_h(units, federation, schedule.reserves.share).sum()
    for key, device in sorted(region.devices.items()):
        per_h += np.sum(device.cost_per_h(schedule.devices[key]))
    return federation.period_hours * float(per_h)


def firm_wind_mw(federation: Federation) -> Floats:
    """The wind that the supply constraint counts on in each period: P⁻¹_ω(ε_b) in the paper."""
    wind = federation.wind
    if federation.balancing == "shared":
        return wind.forecast_mw
    return wind.forecast_mw + wind.total_error_band_mw(federation.risk_balance)[0]
