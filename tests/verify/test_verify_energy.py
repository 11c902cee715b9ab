"""The check that nothing gives more energy than it took."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.energy import energy_constraints
from ccopf_agents.verify.operation import Operation
from tests.support.studies import nine_bus

LINE = {"name": "link", "from_bus": 4, "to_bus": 5, "min_mw": -20, "max_mw": 20, "loss_mw": 0.1}
STORE = {"name": "store", "bus": 5, "power_mw": 20, "energy_mwh": 30}


@pytest.fixture(scope="module")
def solved():
    keys = {"power_flow": "ac", "protocol": "secure-sum", "balancing": "shared"}
    study = load_study(nine_bus(dc_lines=[LINE], storage=[STORE], load_profile=[0.8, 1], **keys))
    return study, solve_central(study.federation, study.regions)


def gains(solved, **changes):
    """What gains energy once fields of the north's result are changed."""
    study, results = solved
    results = results | {"north": replace(results["north"], **changes)}
    operation = Operation(study.federation, {r: results[r.name] for r in study.regions})
    return {
        name.removeprefix("conservation of energy in ")
        for group in energy_constraints(operation)
        for (name, _), gain in zip(group.names, group.value, strict=True)
        if gain.max() > group.tolerance
    }


def test_a_right_schedule_gains_nothing(solved):
    assert gains(solved) == set()


@pytest.mark.parametrize(("flow_mw", "delivered_mw"), [(10, 10.01), (-10, -10.11), (0, 0.01)])
def test_a_dc_line_that_delivers_more_than_it_is_sent(solved, flow_mw, delivered_mw):
    table = {"flow_mw": np.full((1, 2), flow_mw), "delivered_mw": np.full((1, 2), delivered_mw)}
    devices = solved[1]["north"].devices | {"dc_lines": table}
    assert gains(solved, devices=devices) == {"DC line 'link'"}


def test_storage_that_fills_by_itself(solved):
    devices = solved[1]["north"].devices
    table = devices["storage"] | {"energy_mwh": devices["storage"]["energy_mwh"] + [0, 0.01]}
    assert gains(solved, devices=devices | {"storage": table}) == {"storage 'store'"}


def test_a_branch_with_a_negative_loss(solved):
    result = solved[1]["north"]
    arriving_mw = result.arriving_mw.copy()
    arriving_mw[1] = result.flows.value[1] + 0.1
    assert gains(solved, arriving_mw=arriving_mw) == {"branch 2"}


def test_load_that_nothing_feeds(solved):
    assert gains(solved, dispatch_mw=solved[1]["north"].dispatch_mw - 10) == {"the whole grid"}
