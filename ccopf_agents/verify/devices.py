"""The equations of each kind of device, written apart from those that the protocols solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.devices.storage.device import CYCLIC, FREE, Storage
from ccopf_agents.errors import InputError
from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.device import Device, Results
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region


class Rule(NamedTuple):
    """`lower ≤ value ≤ upper` for each element and period."""

    what: str
    value: Floats
    lower: Floats | float
    upper: Floats | float
    unit: str = "MW"


class Injection(NamedTuple):
    """Element × period, into the grid."""

    bus: Ints
    mw: Floats
    mvar: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Behaviour:
    """What a region's devices of one kind do by their result table, and what they must keep."""

    names: Sequence[str]
    injections: Sequence[Injection]
    rules: Sequence[Rule]
    cost_per_h: Floats | float = 0.0


def behaviour_of(
    device: Device, table: Results, region: Region, federation: Federation
) -> Behaviour:
    if device.key not in CHECKS:
        raise InputError(
            f"{region.name} has devices of the kind `{device.key}`, which `verify` has no check "
            "for. Add one to CHECKS in ccopf_agents/verify/devices.py."
        )
    return CHECKS[device.key](device, table, region, federation)


def _storage(storage: Storage, table: Results, _: Region, federation: Federation) -> Behaviour:
    charge_mw, discharge_mw = table["charge_mw"], table["discharge_mw"]
    stored_mw = (
        storage.charge_efficiency[:, None] * charge_mw
        - discharge_mw / storage.discharge_efficiency[:, None]
    )
    final_mwh, power_mw = storage.final_mwh[:, None], storage.power_mw[:, None]
    last_mwh = table["energy_mwh"][:, -1:]
    start_mwh = np.where(final_mwh == CYCLIC, last_mwh, storage.start_mwh[:, None])
    end_mwh = np.select([final_mwh >= 0, final_mwh == FREE], [final_mwh, last_mwh], start_mwh)
    energy_mwh = start_mwh + federation.period_hours * stored_mw.cumsum(axis=1)
    is_last = np.arange(federation.periods) == federation.periods - 1
    return Behaviour(
        [f"storage {name!r}" for name in storage.name.tolist()],
        [Injection(storage.bus, discharge_mw - charge_mw)],
        [
            Rule("charging limit", charge_mw, 0.0, power_mw),
            Rule("discharging limit", discharge_mw, 0.0, power_mw),
            Rule("energy limit", energy_mwh, 0.0, storage.energy_mwh[:, None], "MWh"),
            Rule("energy balance", table["energy_mwh"], energy_mwh, energy_mwh, "MWh"),
            Rule("final energy", (energy_mwh - end_mwh) * is_last, 0.0, 0.0, "MWh"),
        ],
        storage.cost[:, None] * discharge_mw,
    )


def _dc_lines(lines: DcLines, table: Results, *_: object) -> Behaviour:
    """A line may send both ways at once, which shows as a loss beyond that of its net flow."""
    flow_mw, fixed_loss_mw = table["flow_mw"], lines.loss_mw[:, None]
    fraction, min_mw, max_mw = (
        c[:, None] for c in (lines.loss_fraction, lines.min_mw, lines.max_mw)
    )
    is_backward = flow_mw < -DcLines.idle_mw
    sent_mw = np.where(is_backward, -flow_mw, flow_mw)
    arrived_mw = np.where(is_backward, -1, 1) * (table["delivered_mw"] + fixed_loss_mw)
    burnt_mw = (1 - fraction) * sent_mw - arrived_mw
    both_ways_mw = np.minimum(max_mw - flow_mw.clip(min=0), flow_mw.clip(max=0) - min_mw).clip(
        min=0
    )
    # Each loss is missed at the end that receives, and half of what is burnt at either end.
    from_mw = -flow_mw - is_backward * fraction * sent_mw - burnt_mw / 2
    to_mw = flow_mw - ~is_backward * fraction * sent_mw - burnt_mw / 2 - fixed_loss_mw
    return Behaviour(
        [f"DC line {name!r}" for name in lines.name.tolist()],
        [Injection(lines.from_bus, from_mw), Injection(lines.to_bus, to_mw)],
        [
            Rule("flow limit", flow_mw, min_mw, max_mw),
            Rule("power balance", burnt_mw, 0.0, 2 * fraction * both_ways_mw),
        ],
    )


def _curtailment(
    curtailment: Curtailment, table: Results, _: Region, federation: Federation
) -> Behaviour:
    wind, curtailed_mw = federation.wind, table["curtailed_mw"]
    farms = [wind.names.index(name) for name in curtailment.farm.tolist()]
    forecast_mw = wind.capacity_mw[farms, None] * wind.forecast[farms]
    return Behaviour(
        [f"farm {name!r}" for name in curtailment.farm.tolist()],
        [Injection(curtailment.bus, -curtailed_mw, -wind.mvar_per_mw[farms, None] * curtailed_mw)],
        [
            Rule("curtailment limit", curtailed_mw, 0.0, forecast_mw),
            Rule("stated forecast", table["forecast_mw"], forecast_mw, forecast_mw),
        ],
        curtailment.cost[:, None] * curtailed_mw,
    )


def _shedding(shedding: Shedding, table: Results, region: Region, _: Federation) -> Behaviour:
    buses, shed_mw = (
        region.buses.take(positions(region.buses.number, shedding.bus)),
        table["shed_mw"],
    )
    load_mw = (buses.load_mw - shedding.dc_line_mw[:, None]).clip(min=0)
    part = np.divide(shed_mw, load_mw, out=np.zeros_like(shed_mw), where=load_mw > 0)
    return Behaviour(
        [region.buses.words(number) for number in shedding.bus.tolist()],
        [Injection(shedding.bus, shed_mw, part * buses.load_mvar)],
        [
            Rule("shedding limit", shed_mw, 0.0, load_mw),
            Rule("stated load", table["load_mw"], load_mw, load_mw),
        ],
        shedding.cost[:, None] * shed_mw,
    )


CHECKS: Mapping[str, Callable[[Any, Results, Region, Federation], Behaviour]] = {
    Storage.key: _storage,
    DcLines.key: _dc_lines,
    Curtailment.key: _curtailment,
    Shedding.key: _shedding,
}
