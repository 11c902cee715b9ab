"""Where no AC solution is found, and where only the linear problems have none."""

import json

import pytest

from ccopf_agents.errors import InfeasibleError, NoAcSolutionError
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.problem.ac import rounds
from ccopf_agents.protocols.run import run_protocol
from ccopf_agents.study.load import load_study
from tests.support.ac_studies import AC, assert_holds_under_ac, solved_by
from tests.support.commands import ccopf
from tests.support.federation import solve, with_units
from tests.support.studies import nine_bus


def study_of(**keys):
    return load_study(nine_bus(balancing="shared", **AC, **keys))


def overloaded(**keys):
    """In period 2 the units can meet the load, but the voltages collapse."""
    study = study_of(load_profile=[1, 3.2, 1], **keys)
    return with_units(study, lambda units: {"p_max_mw": 10 * units.p_max_mw})


def failures_of(study):
    """What each ISO ends with."""
    regions = {region.name: region for region in study.regions}

    def agent(channel):
        with pytest.raises(NoAcSolutionError) as caught:
            run_protocol(regions[channel.name], study.federation, channel)
        return caught.value

    return run_in_threads(Graph(study.federation.members, study.federation.links), agent)


def test_all_isos_name_the_period_that_has_no_flow():
    study = overloaded(limits={"lines": "none"})
    solve(study, "block", power_flow="dlpf")
    north, south = failures_of(study).values()
    assert str(north) == str(south)
    assert (north.periods, north.exit_code) == ((2,), 4)
    assert "may still exist" in str(north)
    assert "infeasible" not in str(north)


def test_the_remedy_for_no_flow_works():
    study = overloaded(limits={"lines": "none", "voltages": "all"}, shedding_cost=1000)
    results = solve(study, "block")
    assert_holds_under_ac(study, results)
    shed_mw = sum(own.devices["shedding"]["shed_mw"].sum(axis=0) for own in results.values())
    assert (shed_mw > 1).tolist() == [False, True, False]


@pytest.mark.parametrize("method", ["secure-sum", "central", "clarabel"])
def test_units_that_cover_the_load_but_not_the_losses_prove_nothing(method):
    study = with_units(
        study_of(load_profile=[0.5, 1]), lambda u: {"p_max_mw": 0 * u.p_max_mw + 105.5}
    )
    solve(study, "block", power_flow="dlpf")
    with pytest.raises(NoAcSolutionError, match=r"(?s)period 2: .*cannot supply.*shedding_cost"):
        solved_by(method, study)


def test_only_its_owner_learns_which_limit_is_broken():
    failures = failures_of(study_of(limits={"ratings_mw": {4: 5}}))
    assert "the rating of branch 4" in str(failures["south"])
    assert "a limit of south" in str(failures["north"])
    assert "branch" not in str(failures["north"])
    assert failures["north"].periods == failures["south"].periods == (1,)


@pytest.mark.parametrize("method", ["secure-sum", "central", "clarabel"])
def test_a_study_is_solved_though_its_linear_model_is_infeasible(method):
    """The losses take what the units cannot turn down."""
    study = with_units(study_of(), lambda units: {"p_min_mw": 0 * units.p_min_mw + 105.5})
    with pytest.raises(InfeasibleError):
        solve(study, "block", power_flow="dlpf")
    assert_holds_under_ac(study, solved_by(method, study))


@pytest.mark.parametrize(("profile", "period"), [([0.3, 1.5], 2), ([1.5, 0.3], 1)])
def test_rounds_that_run_out_give_no_optimum(monkeypatch, profile, period):
    """The first round adds the losses, which are largest under the heavier load."""
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 1)
    north, south = failures_of(study_of(load_profile=profile)).values()
    assert str(north) == str(south)
    assert f"period {period}: the schedule was still moving" in str(north)


def test_real_agents_all_fail_with_exit_4(tmp_path):
    study = nine_bus(balancing="shared", limits={"ratings_mw": {4: 5}}, **AC)
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    ccopf("run", tmp_path / "study.yaml", "--out", tmp_path / "run", expect=4)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["status"] == "failed"
    assert "No AC solution was found for period 1" in summary["error"]["message"]
