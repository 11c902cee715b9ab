"""What devices do in a federation, and what happens when they cannot."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.errors import FederationError, InfeasibleError
from ccopf_agents.study.load import load_study
from tests.protocols.test_failures import METHODS, case30, errors_of, with_region
from tests.support.federation import objective_of, solve, solve_in_memory
from tests.support.studies import CONFIGS

LINES = [
    {"name": "north link", "from_bus": 1, "to_bus": 15, "min_mw": -10, "max_mw": 10},
    {"name": "south link", "from_bus": 30, "to_bus": 2, "min_mw": -5, "max_mw": 5},
]


def total_mw(results, key, column):
    return sum(r.devices[key][column].sum() for r in results.values() if key in r.devices)


@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_the_reference_day_sheds_and_curtails_what_it_must(method):
    results = solve(load_study(CONFIGS / "ieee39_devices.yaml"), method)
    assert total_mw(results, "shedding", "shed_mw") == pytest.approx(143.639, abs=1e-3)
    assert total_mw(results, "curtailment", "curtailed_mw") == pytest.approx(192.049, abs=1e-3)
    if method == "secure-sum":
        # Shedding comes in on the way, with no new start.
        assert next(iter(results.values())).statistics["newton_steps"] <= 50


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cost", [10, 1e3, 1e6])
def test_load_beyond_all_capacity_is_shed_at_its_price(method, cost):
    """The case has 335 MW of units and 189.2 MW of load."""
    study = case30(load_profile=[1, 350 / 189.2], limits={"lines": "none"}, shedding_cost=cost)
    results = solve(study, method)
    assert total_mw(results, "shedding", "shed_mw") == pytest.approx(15, abs=1e-5)
    assert next(iter(results.values())).energy_price[1] == pytest.approx(cost, rel=1e-6)


def test_shedding_that_is_not_needed_changes_no_step():
    plain, allowed = (solve(load_study(None, k), "block") for k in ({}, {"shedding_cost": 1000}))
    for name, result in plain.items():
        assert np.array_equal(result.dispatch_mw, allowed[name].dispatch_mw)
    assert total_mw(allowed, "shedding", "shed_mw") == 0


@pytest.mark.parametrize("method", METHODS)
def test_too_much_wind_is_told_in_plain_words_with_the_key_that_helps(method):
    farm = {"name": "w", "bus": 5, "capacity_mw": 2000, "forecast_mw": [0, 1239.2]}
    wind = {"farms": [farm], "error": [{"weight": 1, "mean": [0], "covariance": [[0]]}]}
    keys = {"load_profile": [1, 1], "balancing": "shared", "limits": {"lines": "none"}}
    for error in errors_of(case30(wind=wind, **keys), method).values():
        assert "units cannot turn down far enough: 1,050 MW too much in period 2" in str(error)
        assert "`wind.curtailment_cost`" in str(error)
    results = solve(case30(wind=wind | {"curtailment_cost": 1}, **keys), method)
    assert total_mw(results, "curtailment", "curtailed_mw") == pytest.approx(1050, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_that_cannot_follow_its_availability_is_named_to_its_owner_only(method):
    study = case30(load_profile=[1, 1], availability_mw={1: [5, 80]}, ramp_fraction=0.1)
    units = study.regions[0].generators
    study = with_region(study, 0, generators=replace(units, p_min_mw=np.full(len(units), 20.0)))
    for name, error in errors_of(study, method).items():
        assert isinstance(error, InfeasibleError)
        is_told = name in (study.regions[0].name, "central")
        assert ("generator 1 is short by about 7 MW in period 2" in str(error)) == is_told
        assert [shortfall.period for shortfall in error.shortfalls] == [2]


@pytest.mark.parametrize("protocol", METHODS[1:])
@pytest.mark.parametrize("fault", ["differs", "missing"])
def test_a_dc_line_that_its_ends_describe_differently(protocol, fault):
    study = case30(dc_lines=LINES[:1])
    lines = study.regions[0].devices["dc_lines"]
    devices = {"dc_lines": replace(lines, max_mw=lines.max_mw + 1)} if fault == "differs" else {}
    errors = errors_of(with_region(study, 0, devices=devices), protocol)
    for region in study.regions[1:]:
        error = errors[region.name]
        assert isinstance(error, FederationError)
        assert ("'north link'" in str(error)) == bool(region.devices)
        assert "north" not in error.public_reason


def test_messages_have_the_same_shape_whoever_has_the_devices():
    """So a third ISO cannot tell from sizes which ISOs have storage or share a DC line."""

    def shapes(store_bus, line):
        store = {"name": "s", "bus": store_bus, "power_mw": 5, "energy_mwh": 9}
        keys = {"load_profile": [0.6, 1], "limits": {"lines": "none"}, "protocol": "secure-sum"}
        study, transcript = case30(storage=[store], dc_lines=[line], **keys), []
        assert objective_of(solve_in_memory(study, transcript)) > 0
        arrays = ((m, kind, array) for m in transcript for kind, array in m.arrays.items())
        return {(m.sender, m.receiver, m.phase, kind, array.shape) for m, kind, array in arrays}

    assert shapes(3, LINES[0]) == shapes(22, LINES[1])
