"""Nothing gives more energy than it took. This reads the result tables, and needs no model.

So it also catches a mistake that the solvers and the other checks share.
"""

from collections.abc import Iterator

import numpy as np

from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.storage.device import CYCLIC, Storage
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.device import Results
from ccopf_agents.verify.group import Constraints, Name
from ccopf_agents.verify.operation import Operation

_RULE = "conservation of energy in"


def energy_constraints(operation: Operation) -> Iterator[Constraints]:
    """Each value is a gain, which must not be above 0."""
    hours = operation.federation.period_hours
    for region, result in operation.stated.items():
        for key, device in region.devices.items():
            names: list[Name] = [
                (f"{_RULE} {name}", region.name) for name in operation.devices[region, key].names
            ]
            if isinstance(device, DcLines):
                gain_mw = _dc_line_gain_mw(device, result.devices[key])
                yield Constraints("device", names, gain_mw, -np.inf, 0.0)
            elif isinstance(device, Storage):
                gain_mwh = _storage_gain_mwh(device, result.devices[key], hours)
                yield Constraints("device", names, gain_mwh, -np.inf, 0.0, "MWh")
        if result.arriving_mw is not None:
            passive = region.owns_branch & (region.branches.r_pu >= 0)
            names = [(f"{_RULE} branch {n}", region.name) for n in region.branches.number[passive]]
            gain_mw = (result.arriving_mw - result.flows.value)[passive]
            yield Constraints("flow", names, gain_mw, -np.inf, 0.0, is_ac=True)
    gain_mw, names = _grid_gain_mw(operation)[None], [(f"{_RULE} the whole grid", None)]
    yield Constraints("supply", names, gain_mw, -np.inf, 0.0, is_ac=operation.is_ac)


def _dc_line_gain_mw(lines: DcLines, table: Results) -> Floats:
    """Backwards, the to-bus sends the fixed loss too."""
    flow_mw, delivered_mw = table["flow_mw"], table["delivered_mw"]
    backward_gain_mw = flow_mw - delivered_mw - lines.loss_mw[:, None].clip(min=0)
    return np.where(flow_mw < -DcLines.idle_mw, backward_gain_mw, delivered_mw - flow_mw)


def _storage_gain_mwh(storage: Storage, table: Results, hours: float) -> Floats:
    before_mwh = np.where(
        storage.final_mwh == CYCLIC, table["energy_mwh"][:, -1], storage.start_mwh
    )
    rise_mwh = np.diff(table["energy_mwh"], prepend=before_mwh[:, None])
    return np.asarray(rise_mwh + hours * (table["discharge_mw"] - table["charge_mw"]))


def _grid_gain_mw(operation: Operation) -> Floats:
    """What the loads take beyond what is fed in. Lines of any kind only carry power."""
    federation, wind = operation.federation, operation.federation.wind
    gain_mw = -wind.forecast_mw
    if federation.balancing == "slack":  # It may count on wind that is nearly sure to come on top.
        gain_mw -= wind.total_error_band_mw(federation.risk_balance)[0].clip(min=0)
    for region, result in operation.stated.items():
        shunt_mw = region.buses.shunt_mw[:, None]
        if result.voltages and result.arriving_mw is not None:
            shunt_mw = shunt_mw * result.voltages.value**2
            # An equivalent with a negative resistance stands for generation elsewhere.
            active = region.owns_branch & (region.branches.r_pu < 0)
            gain_mw -= (result.arriving_mw - result.flows.value)[active].sum(axis=0)
        gain_mw += (region.buses.load_mw + shunt_mw).sum(axis=0) - result.dispatch_mw.sum(axis=0)
    for (_, key), behaviour in operation.devices.items():
        if key != DcLines.key:
            gain_mw -= sum(injection.mw.sum(axis=0) for injection in behaviour.injections)
    return np.asarray(gain_mw)
