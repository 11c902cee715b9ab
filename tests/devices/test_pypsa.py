"""A day with storage, a DC line and solar, written once as a study and once for PyPSA."""

import numpy as np
import pytest
from pypower.api import case9

from ccopf_agents.study.load import load_study
from tests import reference
from tests.support.federation import objective_of, solve
from tests.support.studies import nine_bus

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]

HOURS = 2.0
LOAD = np.array([0.7, 0.6, 0.7, 1.0, 1.2, 1.2, 1.1, 1.1, 1.3, 1.6, 1.4, 0.9])
SOLAR = 3
"""The generator of the 9-bus case that is made a solar farm."""
SOLAR_MW = np.array([0, 0, 0, 40, 160, 250, 270, 220, 110, 20, 0, 0.0])
RATINGS_MW = {3: 60, 5: 100, 8: 70}
BATTERY = {
    "name": "battery",
    "bus": 7,
    "power_mw": 40,
    "energy_mwh": 200,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.9,
    "initial_mwh": 60,
    "cost": 0.5,
}
LINK = {"name": "link", "from_bus": 5, "to_bus": 6, "min_mw": -25, "max_mw": 10}
LINK |= {"loss_fraction": 0.02}


@pytest.fixture(scope="module")
def study():
    return load_study(
        nine_bus(
            power_flow="dc",
            balancing="shared",
            period_hours=HOURS,
            load_profile=LOAD.tolist(),
            limits={"lines": "all", "ratings_mw": RATINGS_MW},
            availability_mw={SOLAR: SOLAR_MW.tolist()},
            storage=[BATTERY],
            dc_lines=[LINK],
        )
    )


@pytest.fixture(scope="module")
def network():
    """Built from PYPOWER's tables, so that the study's reader is tested too."""
    pypsa = pytest.importorskip("pypsa")
    case, network = case9(), pypsa.Network()
    network.set_snapshots(range(len(LOAD)))
    network.snapshot_weightings.loc[:, :] = HOURS
    for number, _, load_mw, *_ in case["bus"]:
        network.add("Bus", f"{number:g}")
        network.add("Load", f"load {number:g}", bus=f"{number:g}", p_set=load_mw * LOAD)
    for number, (start, end, _, x_pu, _, rating_mw, *_) in enumerate(case["branch"], 1):
        ends = {"bus0": f"{start:g}", "bus1": f"{end:g}"}
        s_nom = RATINGS_MW.get(number, rating_mw)
        network.add("Line", f"line {number}", **ends, x=x_pu / case["baseMVA"], s_nom=s_nom)
    for number, (unit, cost) in enumerate(zip(case["gen"], case["gencost"], strict=True), 1):
        p_max_mw, p_min_mw = unit[8:10]
        upper_mw = SOLAR_MW if number == SOLAR else p_max_mw
        network.add(
            "Generator",
            str(number),
            bus=f"{unit[0]:g}",
            p_nom=p_max_mw,
            p_max_pu=upper_mw / p_max_mw,
            p_min_pu=np.minimum(p_min_mw, upper_mw) / p_max_mw,
            marginal_cost_quadratic=cost[4],
            marginal_cost=cost[5],
        )
    at_the_end = np.append(np.full(len(LOAD) - 1, np.nan), BATTERY["initial_mwh"])
    network.add(
        "StorageUnit",
        "battery",
        bus=str(BATTERY["bus"]),
        p_nom=BATTERY["power_mw"],
        max_hours=BATTERY["energy_mwh"] / BATTERY["power_mw"],
        efficiency_store=BATTERY["charge_efficiency"],
        efficiency_dispatch=BATTERY["discharge_efficiency"],
        state_of_charge_initial=BATTERY["initial_mwh"],
        state_of_charge_set=at_the_end,
        marginal_cost=BATTERY["cost"],
    )
    # A lossy link of PyPSA's would gain power backwards, so each way is a link of its own.
    start, end, arrives = str(LINK["from_bus"]), str(LINK["to_bus"]), 1 - LINK["loss_fraction"]
    network.add("Link", "link", bus0=start, bus1=end, p_nom=LINK["max_mw"], efficiency=arrives)
    network.add("Link", "back", bus0=end, bus1=start, p_nom=-LINK["min_mw"], efficiency=arrives)
    status = network.optimize(log_to_console=False, solver_options={"qp_regularization_value": 0})
    assert status == ("ok", "optimal")
    return network


def schedule(study, method):
    """The objective, the dispatch, the battery's energy and the bus prices."""
    if method == "reference":
        best = reference.solve(study)
        return best.objective, best.dispatch_mw, best.devices["storage"]["energy_mwh"], best.price
    results = solve(study, method)
    ordered = [results[region.name] for region in study.regions]
    return (
        objective_of(results),
        np.vstack([result.dispatch_mw for result in ordered]),
        results["south"].devices["storage"]["energy_mwh"],
        np.vstack([result.energy_price + result.congestion_price for result in ordered]),
    )


def test_the_day_takes_each_device_to_its_limit(network):
    assert network.storage_units_t.state_of_charge["battery"].max() == pytest.approx(200)
    assert network.storage_units_t.p["battery"].abs().max() == pytest.approx(40)
    assert network.links_t.p0["back"].max() == pytest.approx(25)
    assert np.isclose(network.generators_t.p[str(SOLAR)], SOLAR_MW)[SOLAR_MW > 0].any()
    assert np.ptp(network.buses_t.marginal_price.to_numpy(), axis=1).max() > 1


@pytest.mark.parametrize("method", ["reference", "central", "secure-sum"])
def test_cost_schedule_and_prices_equal_pypsas(study, network, method):
    objective, dispatch_mw, energy_mwh, price = schedule(study, method)
    # PyPSA has no constant terms. The solar farm pays none at night, when it is off.
    periods_on = [len(LOAD), len(LOAD), np.count_nonzero(SOLAR_MW)]
    constants = HOURS * case9()["gencost"][:, 6] @ periods_on
    assert objective == pytest.approx(network.objective + constants, rel=1e-8)
    units = [str(number) for region in study.regions for number in region.generators.number]
    buses = [str(number) for region in study.regions for number in region.buses.number]
    assert dispatch_mw.transpose() == pytest.approx(
        network.generators_t.p[units].to_numpy(), abs=1e-4
    )
    stored_mwh = network.storage_units_t.state_of_charge.to_numpy()
    assert energy_mwh.transpose() == pytest.approx(stored_mwh, abs=1e-4)
    assert price.transpose() == pytest.approx(
        network.buses_t.marginal_price[buses].to_numpy(), abs=1e-4
    )
