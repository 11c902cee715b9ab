"""Load against capacity, with no regard to the network, to ramps or to stored energy.

Whatever is left out is taken at its most helpful, so a shortfall here proves a study infeasible.
"""

from dataclasses import dataclass

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.model.arrays import Floats, positions
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.commitment import forced_states
from ccopf_agents.model.device import Device
from ccopf_agents.model.region import Region, merge_regions
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.study import SplitStudy

_ROUNDING_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Adequacy:
    """Arrays hold one value per period."""

    calendar: Calendar
    capacity_mw: Floats
    """What the units that are available, and the devices but shedding, can give."""
    load_mw: Floats
    wind_mw: Floats
    spare_mw: Floats
    """The capacity left once the load is served and the wind's shortfall is covered."""
    sheddable_mw: Floats
    room_below_mw: Floats
    """Likewise above the units' minimum output; infinite where a surplus is absorbed."""
    spare_range_mw: Floats
    """What is left of the participating units' range once they hold both reserves."""

    def obstacles(self) -> list[str]:
        """Why no dispatch can serve the study, and what would help. Empty if nothing shows."""
        kinds = {
            "Supply is short by about {}. More capacity, less load or a `shedding_cost` would "
            "help.": self.spare_mw + self.sheddable_mw,
            "The units cannot turn down far enough: about {}. A lower Pmin, or "
            "`wind.curtailment_cost` where wind is in surplus, would help.": self.room_below_mw,
            "The units that answer the wind error lack a range of about {}. More such units, or a "
            "higher `risk.balance`, would help.": self.spare_range_mw,
        }
        return [text.format(gap) for text, margin in kinds.items() if (gap := self._gap(margin))]

    def shedding_note(self) -> str:
        """That a run will shed load, or else an empty text."""
        gap = self.sheddable_mw.any() and self._gap(self.spare_mw)
        return f"A run will shed load: capacity is short by about {gap}." if gap else ""

    def _gap(self, margin_mw: Floats) -> str:
        """The worst period's lack, in words, or an empty text."""
        short, worst = int((margin_mw < -_ROUNDING_MW).sum()), int(margin_mw.argmin())
        if not short:
            return ""
        more = f", the worst of {short} such periods" if short > 1 else ""
        lack_mw = float(f"{-margin_mw[worst]:.3g}")
        return f"{lack_mw:,g} MW in {self.calendar.period(worst + 1)}{more}"


def assess_adequacy(study: SplitStudy) -> Adequacy:
    federation, wind = study.federation, study.federation.wind
    grid, zero = merge_regions(study.regions), np.zeros(federation.periods)
    load_mw = grid.buses.load_mw.sum(axis=0) + grid.buses.shunt_mw.sum()
    lower_mw, upper_mw = grid.generators.bounds_mw(federation.periods)
    least_mw = lower_mw
    if federation.commitment == "optimised":
        stays_on = forced_states(grid.generators, federation.periods, federation.period_hours)[0]
        least_mw = lower_mw * stays_on
    ranges_mw = {key: _supply_range_mw(device, grid, wind) for key, device in grid.devices.items()}
    sheddable_mw = zero + ranges_mw.pop(Shedding.key, (0, 0))[1]
    minimum_mw = least_mw.sum(axis=0) + sum(least for least, _ in ranges_mw.values())
    capacity_mw = upper_mw.sum(axis=0) + sum(most for _, most in ranges_mw.values())

    net_load_mw = load_mw - wind.forecast_mw
    room_below_mw = spare_range_mw = zero + np.inf
    up_mw = -wind.total_error_band_mw(federation.risk_balance)[0]
    if federation.balancing == "shared":
        up_mw, down_mw = federation.reserves_mw
        range_mw = (upper_mw - lower_mw)[grid.generators.participates].sum(axis=0)
        spare_range_mw = range_mw - up_mw - down_mw
        if federation.power_flow != "ac":  # There, losses take a part of any surplus.
            room_below_mw = net_load_mw - down_mw - minimum_mw
    spare_mw = capacity_mw - up_mw - net_load_mw
    if federation.power_flow == "ac":
        # A shunt draws less at a lower voltage, and a negative resistance gives power.
        gives = (grid.branches.r_pu < 0).any() or (grid.buses.shunt_mw < 0).any()
        spare_mw += np.inf if gives else grid.buses.shunt_mw.sum()
    return Adequacy(
        federation.calendar,
        capacity_mw,
        load_mw,
        wind.forecast_mw,
        spare_mw,
        sheddable_mw,
        room_below_mw,
        spare_range_mw,
    )


def _supply_range_mw(
    device: Device, grid: Region, wind: Wind
) -> tuple[Floats | float, Floats | float]:
    """The least and the most that it can add to supply. A kind not known here can do anything."""
    match device:
        case Storage():
            return -device.power_mw.sum(), device.power_mw.sum()
        case DcLines():
            least_mw = np.abs(np.clip(0, device.min_mw, device.max_mw))
            # The most is sent when a line runs both ways at once.
            most_mw = np.maximum(device.max_mw, 0) - np.minimum(device.min_mw, 0)
            lost_mw = device.loss_mw + device.loss_fraction * [least_mw, most_mw]
            return -lost_mw.max(axis=0).sum(), -lost_mw.min(axis=0).sum()
        case Curtailment():
            return -(wind.capacity_mw * np.isin(wind.names, device.farm)) @ wind.forecast, 0.0
        case Shedding():
            load_mw = grid.buses.load_mw[positions(grid.buses.number, device.bus)]
            return 0.0, np.maximum(load_mw - device.dc_line_mw[:, None], 0).sum(axis=0)
    return -np.inf, np.inf
