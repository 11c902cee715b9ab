"""Fixed generation and negative loads under a load series, and the ramp of a flexible load."""

import numpy as np
import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.model.region import merge_regions
from ccopf_agents.study.load import load_study
from tests.support.cases import changed, m_text, refused
from tests.support.federation import objective_of
from tests.support.pandapower_net import LINE, to_json
from tests.support.studies import written


def with_solar(folder, profile, **keys):
    """50 MW and 10 Mvar of load at bus 1, beside a fixed generator of 40 MW and 4 Mvar."""
    net = {
        "bus": {0: {"vn_kv": 110}, 1: {"vn_kv": 110}},
        "ext_grid": {0: {"bus": 0, "vm_pu": 1, "min_p_mw": 0, "max_p_mw": 100}},
        "load": {0: {"bus": 1, "p_mw": 50, "q_mvar": 10}},
        "sgen": {0: {"bus": 1, "p_mw": 40, "q_mvar": 4}},
        "line": {0: {**LINE, "from_bus": 0, "to_bus": 1}},
        "poly_cost": {0: {"element": 0, "et": "ext_grid", "cp1_eur_per_mw": 10}},
    }
    profile = written(folder / "load.csv", profile) if isinstance(profile, str) else profile
    plain = {"case": written(folder / "net.json", to_json(net)), "load_profile": profile}
    return load_study(plain | {"power_flow": "dc", "balancing": "shared"} | keys)


@pytest.mark.parametrize("column", ["load_mw", "bus 1"])
def test_a_series_in_mw_leaves_fixed_generation_alone(tmp_path, column):
    study = with_solar(tmp_path, f"hour,{column}\n1,50\n2,100\n")
    buses = merge_regions(study.regions).buses
    assert (buses.load_mw[1].tolist(), buses.load_mvar[1].tolist()) == ([10, 60], [6, 16])
    assert objective_of(solve_central(study.federation, study.regions)) == pytest.approx(700)
    (note,) = study.notes
    assert "does not scale the 40 MW of fixed generation at bus 1" in note


def test_all_load_beside_fixed_generation_may_be_shed(tmp_path):
    study = with_solar(tmp_path, "hour,load_mw\n1,45\n2,100\n", shedding_cost=100)
    (result,) = solve_central(study.federation, study.regions).values()
    assert result.devices["shedding"]["load_mw"].tolist() == [[45, 100]]


def test_factors_scale_fixed_generation_with_a_note(tmp_path):
    study = with_solar(tmp_path, [1, 2])
    assert merge_regions(study.regions).buses.load_mw[1].tolist() == [10, 20]
    assert ["also scale the 40 MW of fixed generation" in note for note in study.notes] == [True]
    assert with_solar(tmp_path, [1]).notes == ()


def with_negative_load(folder, pd_mw, table):
    """Area 1 has 80 MW of positive Pd, and `pd_mw` at bus 1."""
    case = written(folder / "grid.m", m_text(changed(("bus", 0, 2, pd_mw))))
    return load_study({"case": case, "load_profile": written(folder / "load.csv", table)})


@pytest.mark.parametrize(
    ("pd_mw", "given_mw", "scale"), [(-40, 400, 10), (-40, -40, -1), (-60, 40, 2), (-100, -30, 1.5)]
)
def test_negative_loads_are_scaled_with_a_note(tmp_path, pd_mw, given_mw, scale):
    study = with_negative_load(tmp_path, pd_mw, f"hour,area 1,area 2\n1,{given_mw},100\n")
    assert study.regions[0].buses.load_mw[:, 0] == pytest.approx(scale * np.array([pd_mw, 20, 60]))
    assert ["scales the negative Pd at bus 1" in note for note in study.notes] == [True]


@pytest.mark.parametrize(("pd_mw", "given_mw"), [(-60, 41), (-60, -1), (-100, 5), (-80, 5)])
def test_large_ones_may_not_grow_far_or_turn(tmp_path, pd_mw, given_mw):
    with refused("load.csv: 'area 1'", "of period 2", "Give the load by bus"):
        with_negative_load(tmp_path, pd_mw, f"hour,area 1,area 2\n1,0,100\n2,{given_mw},100\n")


def test_by_bus_any_load_goes(tmp_path):
    study = with_negative_load(tmp_path, -60, "hour,bus 1\n1,-500\n2,30\n")
    assert study.regions[0].buses.load_mw[0] == pytest.approx([-500, 30])
    assert not any("negative" in note for note in study.notes)


def test_a_ramp_is_a_part_of_the_larger_limit(tmp_path):
    limits = [("gen", 0, 9, -300), ("gen", 1, 8, 0), ("gen", 1, 9, -50)]
    case = written(tmp_path / "grid.m", m_text(changed(*limits)))
    units = merge_regions(load_study({"case": case, "ramp_fraction": 0.1}).regions).generators
    assert units.ramp_mw.tolist() == [30, 5, 20]
