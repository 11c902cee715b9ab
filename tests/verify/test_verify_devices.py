"""`verify` on availability, devices, reserves and wind errors that change over the day."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.central.run import run_central
from ccopf_agents.devices.table import DEVICES
from ccopf_agents.errors import InputError
from ccopf_agents.model.wind import Wind
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.summary import write_summary
from ccopf_agents.study.load import load_study
from ccopf_agents.verify import check, devices
from ccopf_agents.verify.chance import check_chance
from ccopf_agents.verify.check import verify_run
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.findings import dispatch_digest
from tests.support.draws import draws, seeds
from tests.support.random_devices import random_device_study
from tests.support.studies import CONFIGS, nine_bus, wind
from tests.verify.schedules import edit_table, operation_of

FARM = {"forecast": [0.5] * 3}


def gaussian(mean, deviation):
    return [{"weight": 1, "mean": [mean], "covariance": [[deviation**2]]}]


def small_study(**keys):
    """Generator 1 is in the north. In period 2 generator 3 is off."""
    store = {"name": "store", "bus": 5, "power_mw": 20, "energy_mwh": 30, "cost": 0.1}
    link = {"name": "link", "from_bus": 1, "to_bus": 2, "min_mw": -10, "max_mw": 10}
    keys = {
        "load_profile": [0.6, 1.2, 1.0],
        "balancing": "shared",
        "protocol": "secure-sum",
        "availability_mw": {3: [270, 0, 100]},
        "storage": [store | {"charge_efficiency": 0.9}],
        "dc_lines": [link],
        "shedding_cost": 1000,
        "wind": wind(FARM) | {"curtailment_cost": 1},
    } | keys
    return load_study(nine_bus(**keys))


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return {
        kind: run_central(small_study(participation=kind), tmp_path_factory.mktemp(kind))
        for kind in ("proportional", "optimised")
    }


@pytest.fixture
def quickly(monkeypatch):
    """Question 1 alone."""
    monkeypatch.setattr(check, "check_physics", lambda *_: None)
    monkeypatch.setattr(check, "check_chance", lambda *_: None)


def first(folder, table):
    return min(path for path in folder.glob(f"agents/*/{table}.csv"))


@pytest.mark.parametrize(
    ("participation", "table", "column", "change", "where", "broken"),
    [
        ("proportional", *edit)
        for edit in [
            ("storage", "charge_mw", 25, {"period": 1}, "charging limit of storage 'store'"),
            ("storage", "discharge_mw", -25, {"period": 2}, "discharging limit of storage"),
            ("storage", "discharge_mw", 19, {}, "energy limit of storage"),
            ("storage", "energy_mwh", 0.01, {"period": 2}, "energy balance of storage"),
            ("storage", "discharge_mw", 0.01, {"period": 3}, "final energy of storage"),
            ("dc_lines", "flow_mw", 21, {"period": 1}, "flow limit of DC line 'link'"),
            ("dc_lines", "delivered_mw", 0.01, {"period": 1}, "power balance of DC line"),
            ("dc_lines", "flow_mw", 0.01, {"period": 1}, "match between the two ends of DC"),
            ("curtailment", "curtailed_mw", -0.01, {"period": 1}, "curtailment limit of farm"),
            ("curtailment", "curtailed_mw", 500, {"period": 1}, "curtailment limit of farm"),
            ("curtailment", "curtailed_mw", 1, {"period": 1}, "supply"),
            ("curtailment", "forecast_mw", 1, {"period": 1}, "stated forecast of farm"),
            ("shedding", "shed_mw", 500, {"period": 1}, "shedding limit of bus"),
            ("shedding", "load_mw", 1, {"period": 1}, "stated load of bus"),
            ("reserves", "share", 0.001, {"period": 1}, "share of generator 1"),
            ("reserves", "up_mw", 0.01, {"period": 1}, "upward reserve of generator 1"),
            ("reserves", "down_mw", 0.01, {"period": 1}, "downward reserve of generator 1"),
        ]
    ]
    + [
        ("optimised", "reserves", "share", 0.001, {"period": 1}, "sum of the shares"),
        ("optimised", "reserves", "share", -2, {"period": 1}, "share of generator 1"),
    ],
)
def test_an_edit_that_breaks_the_model_is_named(
    solved, quickly, tmp_path, participation, table, column, change, where, broken
):
    folder = shutil.copytree(solved[participation].path, tmp_path / "run")
    edit_table(first(folder, table), column, change, **where)
    found = verify_run(open_run_folder(folder))
    assert not found.passed
    assert found.optimum.problems[0].startswith(f"The {table}.csv of")
    assert any(breach.constraint.startswith(broken) for breach in found.optimum.breaches)
    assert found.dispatch_digest != dispatch_digest(solved[participation])


def test_a_unit_that_is_off_has_no_output_and_no_share(solved, quickly, tmp_path):
    folder = shutil.copytree(solved["optimised"].path, tmp_path / "run")
    edit_table(folder / "agents/south/dispatch.csv", "p_mw", 5, period=2, generator=3)
    edit_table(folder / "agents/south/reserves.csv", "share", 0.1, period=2, generator=3)
    breaches = {b.constraint: b for b in verify_run(open_run_folder(folder)).optimum.breaches}
    assert {breaches[f"{what} of generator 3"].period for what in ("capacity", "share")} == {2}
    assert breaches["share of generator 3"].amount == pytest.approx(0.1)


@pytest.mark.parametrize("table", [*DEVICES, "reserves"])
def test_a_lost_or_absurd_table_fails(solved, tmp_path, table):
    folder = shutil.copytree(solved["proportional"].path, tmp_path / "run")
    path = first(folder, table)
    edit_table(path, path.read_text().split()[0].split(",")[-1], 1e300)
    assert "1e+300 is no possible" in verify_run(open_run_folder(folder)).optimum.problems[0]
    path.unlink()
    assert f"{table}.csv" in verify_run(open_run_folder(folder)).optimum.problems[0]


def test_a_summary_that_misstates_the_shedding_fails(solved, quickly, tmp_path):
    run = open_run_folder(shutil.copytree(solved["proportional"].path, tmp_path / "run"))
    north, south = run.summary.agents
    write_summary(run.path, replace(run.summary, agents=(north, replace(south, shed_mwh=3.0))))
    (problem,) = verify_run(open_run_folder(run.path)).optimum.problems
    assert "shedding.csv of south adds up to 0.0000 MWh" in problem


def test_every_kind_has_a_check_and_one_without_is_an_error(solved, monkeypatch):
    assert set(devices.CHECKS) == set(DEVICES)
    monkeypatch.delitem(devices.CHECKS, "storage")
    with pytest.raises(InputError, match="`storage`, which `verify` has no check for"):
        verify_run(solved["proportional"])


@pytest.mark.parametrize("optimised", [False, True])
@pytest.mark.parametrize("seed", seeds(range(3), 40))
def test_right_answers_pass_with_random_devices(tmp_path, seed, optimised):
    kind = {"optimised": True} if optimised else {}
    for count, (study, _) in enumerate(draws(random_device_study, seed, **kind)):
        run = run_central(study, tmp_path / str(count), solver="block")
        found = verify_run(run, 2000, seed)
        assert found.passed, (found.optimum, found.chance and found.chance.risks[0])
    assert run.summary.status == "optimal"


@pytest.mark.parametrize("name", ["ieee39_devices", "ieee39_optimised"])
def test_binding_limits_break_as_often_as_their_targets(name):
    operation = operation_of(load_study(CONFIGS / f"{name}.yaml"))
    found = check_chance(operation, all_constraints(operation), 20_000, 0)
    assert found.passed
    for kind in "flow", "capacity":
        worst = next(risk for risk in found.risks if risk.kind == kind)
        assert worst.low < worst.target < worst.high


def test_each_period_is_sampled_from_its_own_mixture(tmp_path, monkeypatch):
    """A solver that took the first period's narrow error for all is caught in the last."""
    errors = {"by_period": [gaussian(0, 0.01), gaussian(0, 0.01), gaussian(0, 0.1)]}
    study = load_study(nine_bus(load_profile=[1] * 3, wind=wind(FARM) | {"error": errors}))
    with monkeypatch.context() as wrong:
        wrong.setattr(Wind, "mixture_of_period", property(lambda _: np.zeros(3, dtype=int)))
        run = run_central(study, tmp_path)
    found = verify_run(open_run_folder(run.path), 1000)
    (breach,) = found.optimum.breaches
    assert (breach.kind, breach.period) == ("supply", 3)
    assert (found.chance.passed, found.chance.risks[0].period) == (False, 3)


def test_a_local_optimum_may_be_beaten_but_not_missed(quickly, tmp_path, monkeypatch):
    mixture = [c | {"weight": 0.5} for c in (*gaussian(0.02, 0.02), *gaussian(-0.02, 0.08))]
    run = run_central(
        small_study(participation="optimised", wind=wind(FARM) | {"error": mixture}), tmp_path
    )
    for gap, passes in (-1e-3, True), (5e-7, True), (2e-6, False):
        monkeypatch.setattr(
            check, "_central_cost", lambda _, g=gap: run.summary.objective / (1 + g)
        )
        found = verify_run(run).optimum
        assert (found.passed, found.tolerance) == (passes, 1e-6)
        assert "the optimum is a local one" in found.notes[0]


@pytest.mark.parametrize("power_flow", ["dlpf", "ac"])
def test_a_run_alone_is_held_to_its_own_problem(tmp_path, power_flow):
    study = small_study(power_flow=power_flow)
    alone = run_central(study, tmp_path / "alone", alone=True)
    assert verify_run(alone, 1000).passed

    joint = run_central(study, tmp_path / "joint")
    assert joint.summary.objective < alone.summary.objective - 1
    write_summary(joint.path, replace(joint.summary, alone=True))
    found = verify_run(open_run_folder(joint.path), 1000).optimum
    assert {(b.kind, b.iso) for b in found.breaches} == {("export", "north"), ("export", "south")}
