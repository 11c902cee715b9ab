"""What a schedule costs and by how much it breaks each constraint, in plain numpy.

`results` is the product's `RegionResult` by region name, or the reference's own `Optimum`.
"""

from collections.abc import Mapping

import numpy as np

from ccopf_agents.devices.storage.device import CYCLIC
from tests.reference.grid import Grid, piecewise_lines, polynomial_terms


def worst_violation_mw(study, results):
    """The largest of `violations_mw`; NaN if the schedule holds one."""
    return float(np.max(list(violations_mw(study, results).values())))


def violations_mw(study, results):
    """The most by which each kind of constraint is broken, at the mixtures' true quantiles.

    Energy counts in MWh, and voltages and shares in hundredths.
    """
    grid = Grid(study)
    output, shares, devices = _schedule(grid, results)
    mw, mvar = grid.load_and_wind()
    mw = mw + grid.at(grid.units.bus) @ output
    excess = {
        "capacity": _outside(
            grid.lower_mw + shares * grid.down_mw, output, grid.upper_mw - shares * grid.up_mw
        ),
        "ramps": np.abs(np.diff(output)) - grid.ramp_mw,
    }
    if grid.units_answer:
        excess["sum of shares"] = 100 * np.abs(shares.sum(axis=0) - 1)
    if grid.shares_are_chosen:
        excess["shares"] = 100 * _outside(0, shares, grid.can_answer)
    else:
        excess["shares"] = 100 * np.abs(shares - grid.proportional_shares())

    if farms := grid.devices.get("curtailment"):
        curtailed = devices["curtailment"]["curtailed_mw"]
        forecast_mw, mvar_per_mw = grid.curtailable()
        excess["curtailment"] = _outside(0, curtailed, forecast_mw)
        mw = mw - grid.at(farms.bus) @ curtailed
        mvar = mvar - grid.at(farms.bus) @ (mvar_per_mw * curtailed)
    if loads := grid.devices.get("shedding"):
        shed = devices["shedding"]["shed_mw"]
        pd_mw, mvar_per_mw = grid.sheddable()
        excess["shedding"] = _outside(0, shed, pd_mw)
        mw = mw + grid.at(loads.bus) @ shed
        mvar = mvar + grid.at(loads.bus) @ (mvar_per_mw * shed)
    if stores := grid.devices.get("storage"):
        charge, discharge = devices["storage"]["charge_mw"], devices["storage"]["discharge_mw"]
        gain_mw = stores.charge_efficiency * charge.T - discharge.T / stores.discharge_efficiency
        gain_mwh = grid.federation.period_hours * gain_mw.T.cumsum(axis=1)
        is_cyclic = stores.final_mwh[:, None] == CYCLIC
        last_mwh = devices["storage"]["energy_mwh"][:, -1:]
        energy_mwh = np.where(is_cyclic, last_mwh, grid.initial_mwh()) + gain_mwh
        excess["storage power"] = _outside(
            0, np.hstack([charge, discharge]), stores.power_mw[:, None]
        )
        excess["storage energy"] = _outside(0, energy_mwh, stores.energy_mwh[:, None])
        excess["storage at the end"] = np.nan_to_num(np.abs(energy_mwh[:, -1:] - grid.final_mwh()))
        excess["reported energy"] = np.abs(devices["storage"]["energy_mwh"] - energy_mwh)
        mw = mw + grid.at(stores.bus) @ (discharge - charge)
    if lines := grid.devices.get("dc_lines"):
        flow, fixed = devices["dc_lines"]["flow_mw"], lines.loss_mw[:, None]
        fraction, least, most = (
            c[:, None] for c in (lines.loss_fraction, lines.min_mw, lines.max_mw)
        )
        lost = np.where(flow < -1e-6, -1, 1) * (flow - fixed - devices["dc_lines"]["delivered_mw"])
        # Of what is sent out and back, the difference is the flow, and a part of the sum is lost.
        lost_out, lost_back = (lost + fraction * flow) / 2, (lost - fraction * flow) / 2
        excess["DC flow"] = _outside(least, flow, most)
        excess["reported delivery"] = np.maximum(
            _outside(0, lost_out, fraction * most.clip(min=0)),
            _outside(0, lost_back, fraction * (-least).clip(min=0)),
        )
        if isinstance(results, Mapping):
            excess["DC far end"] = _far_end_errors(study, results, lines, devices["dc_lines"])
        mw = mw - grid.at(lines.from_bus) @ (flow + lost_back)
        mw = mw + grid.at(lines.to_bus) @ (flow - lost_out - fixed)

    surplus_mw = mw.sum(axis=0) - grid.buses.shunt_mw.sum()
    is_shared = grid.federation.balancing == "shared"
    excess["balance"] = np.abs(surplus_mw) if is_shared else -(surplus_mw + grid.low_error_mw)
    values = grid.limit_matrix @ grid.states(mw, mvar) + grid.limit_offset
    beyond = _outside(grid.limit_low, values + grid.error_bands(shares), grid.limit_high).max(
        axis=0
    )
    excess["flows"], excess["voltages"] = np.split(beyond, [grid.flow_limit_count])
    return {kind: float(np.max(part, initial=0.0)) for kind, part in excess.items()}


def cost_of(study, results):
    """The study's objective at this schedule, in $."""
    grid = Grid(study)
    output, shares, devices = _schedule(grid, results)
    quadratic, linear, constant = polynomial_terms(grid.units.cost)[:, :, None]
    curves = quadratic * output**2 + linear * output + constant
    for row, slopes, intercepts in piecewise_lines(grid.units.cost):
        curves[row] = (slopes * output[row] + intercepts).max(axis=0)
    per_h = curves[grid.is_on].sum()
    if grid.shares_are_chosen:
        per_h += (quadratic * shares**2 * grid.error_variance).sum()
        per_h += grid.units.reserve_cost @ shares @ (grid.up_mw + grid.down_mw)
    paid_for = {"curtailment": "curtailed_mw", "shedding": "shed_mw", "storage": "discharge_mw"}
    for key in paid_for.keys() & devices.keys():
        per_h += (grid.devices[key].cost @ devices[key][paid_for[key]]).sum()
    return float(grid.federation.period_hours * per_h)


def _outside(low, values, high):
    return np.maximum(low - values, values - high)


def _schedule(grid, results):
    """The dispatch, the shares and the devices' columns, in the rows of the whole grid."""
    if not isinstance(results, Mapping):
        return results.dispatch_mw, results.shares, results.devices

    def gathered(table, values_of):
        places = zip(table.region, table.row, strict=True)
        return np.array([values_of(results[region])[row] for region, row in places])

    output = gathered(grid.units, lambda result: result.dispatch_mw)
    if grid.shares_are_chosen or any(result.reserves for result in results.values()):
        shares = gathered(grid.units, lambda result: result.reserves.share)
    else:
        shares = grid.proportional_shares()
    devices = {
        key: {
            name: gathered(table, lambda result, key=key, name=name: result.devices[key][name])
            for name in results[table.region[0]].devices[key]
        }
        for key, table in grid.devices.items()
    }
    return output, shares, devices


def _far_end_errors(study, results, lines, columns):
    """Every region that holds a DC line must report what its owner does."""
    errors = []
    for region in study.regions:
        if held := region.devices.get("dc_lines"):
            rows = [lines.name.tolist().index(name) for name in held.name]
            reported = results[region.name].devices["dc_lines"]
            errors += [np.abs(reported[name] - columns[name][rows]).max() for name in columns]
    return errors
