"""Each rule of a commitment, on a day whose cost is worked out by hand.

With the peaker on only for the two peaks, the day costs 5,200. Each further period on costs 200.
"""

import pytest

from ccopf_agents.errors import InfeasibleError, NoCommitmentError
from ccopf_agents.study.load import load_study
from tests.commitment.support import given, two_units
from tests.support.federation import errors_of, objective_of, solve
from tests.support.studies import refusal, wind, written

RULES = {
    "none": ({}, {}, 5200, [0, 1, 0, 1]),
    "a cheap start": ({"start_cost": 150}, {}, 5500, [0, 1, 0, 1]),
    "a dear start, but period 1 is free": ({"start_cost": 250}, {}, 5600, [1, 1, 1, 1]),
    "a dear start from off": ({"start_cost": 250, "initial_h": -9}, {}, 5650, [0, 1, 1, 1]),
    "a stop cost": ({"stop_cost": 250}, {}, 5400, [0, 1, 1, 1]),
    "up time, rounded up": ({"min_up_h": 2.1, "initial_h": -9}, {}, 5400, [0, 1, 1, 1]),
    "down time": ({"min_down_h": 2}, {}, 5400, [0, 1, 1, 1]),
    "up time that is left": ({"min_up_h": 4, "initial_h": 2}, {}, 5400, [1, 1, 0, 1]),
    "must run": ({"must_run": "yes"}, {}, 5600, [1, 1, 1, 1]),
    "start_mw": ({"start_mw": 30}, {}, 5600, [1, 1, 1, 1]),
    "stop_mw": ({"stop_mw": 30}, {}, 5400, [0, 1, 1, 1]),
    "no ramp across a start": ({"ramp_mw": 1}, {}, 5200, [0, 1, 0, 1]),
    "a ramp from initial_mw": (
        {"ramp_mw": 30, "initial_mw": 65, "stop_mw": 50},
        {},
        5550,
        [1, 1, 0, 1],
    ),
    "an outage ends an up time": (
        {"min_up_h": 4, "min_down_h": 4, "stop_cost": 999, "start_cost": 10},
        {"availability_mw": {2: [100, 100, 0, 100]}},
        5220,
        [0, 1, 0, 1],
    ),
    "half hours": ({"min_down_h": 1, "start_cost": 10}, {"period_hours": 0.5}, 2710, [0, 1, 1, 1]),
    "co2": ({"co2_t_per_mwh": 0.5}, {"co2_price": 8}, 5600, [0, 1, 0, 1]),
}


@pytest.mark.parametrize("method", ["central", "block", "secure-sum"])
@pytest.mark.parametrize(("peaker", "keys", "cost", "states"), RULES.values(), ids=RULES)
def test_the_cheapest_commitment(tmp_path, method, peaker, keys, cost, states):
    results = solve(load_study(two_units(tmp_path, peaker=peaker, **keys)), method)
    assert objective_of(results) == pytest.approx(cost, rel=1e-8)
    assert results["b"].commitment.tolist() == [states]
    assert results["b"].lower_bound <= cost * (1 + 1e-8)


@pytest.mark.parametrize("method", ["central", "secure-sum", "te"])
@pytest.mark.parametrize(("peaker", "keys", "cost", "states"), RULES.values(), ids=RULES)
def test_the_same_commitment_given(tmp_path, method, peaker, keys, cost, states):
    keys = keys | {"commitment": given(tmp_path, [1] * 4, states)}
    results = solve(load_study(two_units(tmp_path, peaker=peaker, **keys)), method)
    assert objective_of(results) == pytest.approx(cost, rel=1e-8)


@pytest.mark.parametrize("method", ["central", "secure-sum", "te"])
def test_initial_mw_and_co2_need_no_commitment(tmp_path, method):
    base = {"initial_mw": 30, "ramp_mw": 25, "co2_t_per_mwh": 1}
    study = load_study(two_units(tmp_path, [100, 100], base, commitment="none", co2_price=2))
    assert objective_of(solve(study, method)) == pytest.approx(12 * (55 + 80) + 20 * (45 + 20))


@pytest.mark.parametrize("method", ["central", "secure-sum", "te"])
def test_each_side_of_the_reserve_has_its_own_risk(tmp_path, method):
    farms = wind({"bus": 30, "forecast": [0.2]})  # The error's standard deviation is 5 MW.
    keys = {"commitment": "none", "wind": farms, "risk": {"balance": 0.001, "surplus": 0.1}}
    reserves = solve(load_study(two_units(tmp_path, [100], **keys)), method)["a"].reserves
    assert (reserves.up_mw, reserves.down_mw) == pytest.approx((2.5 * 3.090232, 2.5 * 1.281552))


@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_a_unit_that_must_run_and_must_stay_off_is_named_to_its_owner(tmp_path, method):
    peaker = {"must_run": 1, "min_down_h": 5, "initial_h": -2}
    for name, error in errors_of(load_study(two_units(tmp_path, peaker=peaker)), method).items():
        assert isinstance(error, InfeasibleError)
        assert ("generator 2" in str(error) and "off until period 4" in str(error)) == (name != "a")


def test_infeasible_is_said_only_with_proof(tmp_path):
    """No unit can give just 10 MW, but half of one could."""
    study = load_study(two_units(tmp_path, [10]))
    assert isinstance(errors_of(study, "central")["central"], InfeasibleError)
    for error in errors_of(study, "secure-sum").values():
        assert isinstance(error, NoCommitmentError)
        assert "one may still exist" in str(error)
    for error in errors_of(load_study(two_units(tmp_path, [230])), "secure-sum").values():
        assert isinstance(error, InfeasibleError)
        assert "30 MW too little in period 1" in str(error)


@pytest.mark.parametrize(
    ("peaker", "words"),
    [
        ({"min_up_h": -1}, "generator 2 has min_up_h = -1"),
        ({"start_cost": -1}, "generator 2 has start_cost = -1"),
        ({"start_mw": 19}, "start_mw of generator 2 is below its Pmin"),
        ({"stop_mw": 19}, "stop_mw of generator 2 is below its Pmin"),
        ({"initial_h": 0}, "initial_h of generator 2 is 0"),
        ({"initial_h": -3, "initial_mw": 50}, "initial_h says that the unit is off"),
        ({"initial_h": 3, "initial_mw": 0}, "initial_h says that the unit is on"),
        ({"initial_mw": 101}, "an output that the unit cannot give"),
        ({"p_max_mw": "Inf"}, "generator 2 has an infinite limit"),
        ({"min_up_h (min)": 30}, "min_up_h"),
    ],
)
def test_bad_values_name_the_unit(tmp_path, peaker, words):
    assert words in refusal(two_units(tmp_path, peaker=peaker))


@pytest.mark.parametrize(
    ("peaker", "states", "words"),
    [
        ({"min_up_h": 2}, [0, 1, 0, 1], "is off in period 3, but has a minimum up time of 2 h"),
        ({"min_down_h": 2}, [0, 1, 0, 1], "is on in period 4, but has a minimum down time of 2 h"),
        ({"must_run": 1}, [0, 1, 1, 1], "is off in period 1, but is on whenever it is available"),
        ({"initial_mw": 90, "stop_mw": 30}, [0, 1, 1, 1], "cannot stop from its initial_mw"),
        ({}, [0, 1, 2, 1], "line 8: on is 2"),
        ({}, [0, 1, 1], "no row for generator 2 in period 4"),
        ({}, [0, 1, 1, 1, 1], "period 5 is not between 1 and 4"),
    ],
)
def test_a_given_commitment_is_checked(tmp_path, peaker, states, words):
    commitment = given(tmp_path, [1] * 4, states)
    assert words in refusal(two_units(tmp_path, peaker=peaker, commitment=commitment))


def test_what_does_not_go_with_an_optimised_commitment(tmp_path):
    farms = wind({"bus": 30, "forecast": [0.2] * 4})
    assert load_study(two_units(tmp_path, wind=farms)).federation.optimises_shares
    proportional = two_units(tmp_path, wind=farms, participation="proportional")
    assert "Remove `participation`" in refusal(proportional)
    assert "at most 96 periods" in refusal(two_units(tmp_path, [60] * 97))
    assert "optimized" in refusal(two_units(tmp_path, commitment="optimized"))


def test_start_costs_come_from_the_case_and_count_only_with_commitment(tmp_path):
    keys = two_units(tmp_path, peaker={"min_up_h": 3})
    case = tmp_path / "triangle.m"
    written(case, case.read_text().replace("2 0 0 2 20 0", "2 70 30 2 20 0"))
    units = load_study(keys).regions[1].generators
    assert (units.start_cost, units.stop_cost) == ([70], [30])
    plain = load_study(keys | {"commitment": "none"})
    assert plain.regions[1].generators.start_cost == [0]
    assert any("min_up_h has no effect" in note for note in plain.notes)
