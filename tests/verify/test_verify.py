"""`ccopf verify`: what passes, what fails, and what is refused."""

import csv
import json
import shutil
import stat
from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.central.run import run_central
from ccopf_agents.errors import InputError
from ccopf_agents.model.costs import QuadraticCost
from ccopf_agents.model.limit_families import LIMIT_FAMILIES
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.summary import Failure, write_summary
from ccopf_agents.study.load import load_study
from ccopf_agents.verify import limits
from ccopf_agents.verify.check import verify_run
from ccopf_agents.verify.findings import (
    dispatch_digest,
    read_verification,
    write_verification,
)
from tests.support.commands import ccopf
from tests.support.draws import draws, seeds
from tests.support.random_study import random_study
from tests.support.studies import nine_bus, wind


@pytest.fixture(scope="module")
def federated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ieee39")
    ccopf("run", "--out", folder)
    return folder


@pytest.fixture
def copy(federated, tmp_path):
    return shutil.copytree(federated, tmp_path / "copy")


def solved(folder, **keys):
    return run_central(load_study(nine_bus(**keys)), folder)


def edit_dispatch(folder, period, changes_mw):
    for path in folder.glob("agents/*/dispatch.csv"):
        header, *rows = csv.reader(path.read_text().splitlines())
        for row in rows:
            if int(row[0]) == period:
                row[3] = str(float(row[3]) + changes_mw.get(int(row[1]), 0))
        path.write_text("\n".join(",".join(row) for row in [header, *rows]))


def restate(run, **changes):
    write_summary(run.path, replace(run.summary, **changes))
    return open_run_folder(run.path)


def test_the_39_bus_day_passes(federated):
    text = ccopf("verify", federated).stdout
    assert "central optimum, and feasible? Yes." in text
    assert "chance constraints hold? Yes." in text
    assert "DLPF is poor for voltages here: it overstates" in text
    assert "Reference bus 31 absorbs" in text

    found = read_verification(open_run_folder(federated))
    assert found.optimum.cost == pytest.approx(642988.70627, rel=1e-8)
    supply, *binding = found.chance.risks[:4]
    assert supply.kind == "supply"
    assert supply.low < 1e-4 < supply.high < 2e-4
    assert [risk.rate for risk in binding] == pytest.approx([0.05] * 3, abs=0.003)
    assert max(period.rate for period in found.chance.any_limit) > 0.09
    worst = found.physics.forecast.worst_voltage
    assert 0.015 < worst.linear - worst.ac < 0.02


def test_an_edited_dispatch_exits_1_and_json_is_the_file(copy):
    digest = dispatch_digest(open_run_folder(copy))
    edit_dispatch(copy, 12, {1: -50})
    printed = json.loads(ccopf("verify", copy, "--json", expect=1).stdout)
    assert printed == json.loads((copy / "verify.json").read_text())
    assert printed["format_version"] == 1
    assert stat.S_IMODE((copy / "verify.json").stat().st_mode) == 0o600
    assert not any([printed["passed"], printed["optimum"]["passed"], printed["chance"]["passed"]])
    assert printed["dispatch_digest"] != digest
    text = ccopf("verify", copy, expect=1).stdout
    assert "TOO OFTEN" in text
    assert "FAILED" in text
    tables = [block for block in text.split("\n\n") if block.startswith("period ")]
    assert len(tables) == 3
    assert max(len(line) for table in tables for line in table.splitlines()) <= 80


@pytest.mark.parametrize(
    ("changes_mw", "problem"),
    [
        ({2: 0.01}, "more than the central optimum"),
        ({2: -0.01}, "the supply, by 0.01 MW in period 3"),
        ({1: 0.002, 3: -0.002}, "in lines.csv of"),
        ({1: 2000}, "ramp of generator 1"),
        ({1: -1e9}, "breaks"),
        ({1: 1e-9}, "has changed since the run"),
    ],
)
def test_every_edit_fails(copy, changes_mw, problem):
    edit_dispatch(copy, 3, changes_mw)
    found = verify_run(open_run_folder(copy), samples=1000)
    assert not found.passed
    assert problem in " ".join(found.optimum.problems)
    json.loads(found.as_json(), parse_constant=pytest.fail)


def test_a_breach_has_its_name_period_and_size(tmp_path):
    run = solved(tmp_path, load_profile=[1, 1], power_flow="dc", ramp_fraction=0.1)
    output_mw = run.agents["north"].dispatch_mw()[0, 1]
    edit_dispatch(tmp_path, 2, {1: 260 - output_mw})
    breaches = {b.constraint: b for b in verify_run(run).optimum.breaches}
    assert {(b.iso, b.period) for b in breaches.values()} == {("north", 2)}
    assert {name: b.amount for name, b in breaches.items()} == pytest.approx(
        {"capacity of generator 1": 10, "ramp of generator 1": 260 - output_mw - 25}
    )


def test_another_optimum_of_the_same_cost_fails_only_as_an_edit(tmp_path):
    study = load_study(nine_bus(power_flow="dc"))
    north, south = study.regions
    twins = replace(
        south.generators, bus=np.array([2, 2]), cost=np.array([QuadraticCost(0, 15, 0)] * 2)
    )
    run = run_central(replace(study, regions=(north, replace(south, generators=twins))), tmp_path)
    edit_dispatch(tmp_path, 1, {2: 20, 3: -20})
    problems = verify_run(run).optimum.problems
    assert problems == ("The dispatch.csv of south has changed since the run.",)


def test_a_dispatch_saved_in_another_layout_passes(copy):
    path = copy / "agents/iso1/dispatch.csv"
    header, *rows = path.read_text().splitlines()
    path.write_bytes("\r\n".join([header, *reversed(rows)]).encode("utf-8-sig"))
    assert verify_run(open_run_folder(copy), samples=1000).passed


def test_a_misstated_cost_fails(tmp_path):
    run = solved(tmp_path)
    north, south = run.summary.agents
    agents = replace(north, own_cost=north.own_cost + 2), south
    found = verify_run(restate(run, objective=run.summary.objective - 1.5, agents=agents))
    assert found.optimum.problems == (
        "The dispatch costs 1.50 $ more than summary.json says.",
        "The dispatch of north costs 2.00 $ less than its summary says.",
    )


@pytest.mark.parametrize("seed", seeds(range(10), 25))
def test_right_answers_pass_on_random_grids(tmp_path, seed):
    for count, (study, optimum) in enumerate(draws(random_study, seed)):
        run = run_central(study, tmp_path / str(count))
        assert run.summary.status == ("optimal" if optimum else "infeasible")
        found = verify_run(run, 5000, seed)
        assert found.passed, found
        json.loads(found.as_json(), parse_constant=pytest.fail)


def test_the_last_line_says_where_ac_breaks_a_limit(tmp_path):
    """Branch 1 is the reference bus's only way out, so under AC it also carries the losses."""
    solved(tmp_path, limits={"ratings_mw": {1: 50}})
    last = ccopf("verify", tmp_path).stdout.splitlines()[-1]
    (broken,) = read_verification(open_run_folder(tmp_path)).physics.forecast.broken_limits
    assert broken.ac > 54
    assert last.startswith("Passed on the linear model only.")
    assert (
        f"branch 1 (bus 1 to 4) at {broken.ac:.1f} MW, {broken.ac / 50:.1%} of its rating" in last
    )
    assert "--power-flow ac" in last


def test_without_wind_nothing_is_sampled(tmp_path):
    solved(tmp_path, power_flow="dc")
    assert "There is no wind" in ccopf("verify", tmp_path).stdout
    found = read_verification(open_run_folder(tmp_path))
    assert (found.chance, found.physics.samples) == (None, None)
    assert found.physics.forecast.worst_voltage is None


def test_infeasibility_is_checked_against_the_central_verdict(tmp_path):
    solved(tmp_path / "short", load_profile=[5])
    assert "infeasible, as the run says? Yes." in ccopf("verify", tmp_path / "short").stdout

    wrong = verify_run(restate(solved(tmp_path / "fine"), status="infeasible", objective=None))
    assert not wrong.passed
    assert "the central solve costs" in wrong.optimum.problems[0]


def test_an_optimum_of_an_infeasible_study_fails(tmp_path):
    run = solved(tmp_path / "fine")
    solved(tmp_path / "short", load_profile=[5])
    shutil.copy(tmp_path / "short/agents/south/region.json", run.path / "agents/south")
    found = verify_run(open_run_folder(run.path))
    assert not found.passed
    assert (found.optimum.central_status, found.optimum.relative_gap) == ("infeasible", None)


def test_the_seed_fixes_the_samples(tmp_path):
    run = solved(tmp_path, wind=wind(), risk={"balance": 0.05})
    first, again, other = (verify_run(run, 2000, seed) for seed in (1, 1, 2))
    assert first == again
    assert first.chance.risks[0].rate != other.chance.risks[0].rate


def test_one_isos_folder_exits_2(federated):
    message = ccopf("verify", federated / "agents" / "iso2", expect=2).stderr
    assert "lacks the data of iso1, iso3, iso4, iso5" in message


def test_a_failed_run_is_refused(tmp_path):
    run = restate(solved(tmp_path), status="failed", error=Failure("north was lost."))
    with pytest.raises(InputError, match=r"holds a failed run.*north was lost"):
        verify_run(run)


@pytest.mark.parametrize(
    "rows",
    [
        *(f"1,1,1,{cell}" for cell in ("nan", "inf", "1e300", "many", "")),
        *("", "1,1,1,90\n1,1,1,90", "1,1,4,90", "1,7,1,90", "2,1,1,90", "1,1,1", "\0"),
    ],
)
def test_a_file_that_is_no_dispatch_fails(tmp_path, rows):
    run = solved(tmp_path)
    (tmp_path / "agents/north/dispatch.csv").write_text(f"period,generator,bus,p_mw\n{rows}")
    found = verify_run(run)
    assert not found.passed
    assert "dispatch.csv" in found.optimum.problems[0]


def test_a_deleted_row_or_file_exits_1_and_replaces_an_earlier_pass(copy):
    write_verification(open_run_folder(copy), verify_run(open_run_folder(copy), samples=1000))
    assert read_verification(open_run_folder(copy)).passed
    path = copy / "agents/iso1/dispatch.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    (copy / "agents/iso2/dispatch.csv").unlink()
    text = ccopf("verify", copy, expect=1).stdout
    assert "central optimum, and feasible? NO." in text
    first, second = read_verification(open_run_folder(copy)).optimum.problems
    assert "has no row for generator" in first
    assert "iso2" in second


def test_a_damaged_region_is_bad_input_and_no_failed_check(tmp_path):
    solved(tmp_path)
    (tmp_path / "agents/north/region.json").write_text("{")
    with pytest.raises(InputError, match=r"region\.json"):
        verify_run(open_run_folder(tmp_path))


@pytest.mark.parametrize("options", [{"samples": 0}, {"samples": 10**12}, {"seed": -1}])
def test_bad_options_are_refused(federated, options):
    with pytest.raises(InputError, match=next(iter(options))):
        verify_run(open_run_folder(federated), **options)


def test_a_newer_file_is_refused(tmp_path):
    run = solved(tmp_path)
    assert read_verification(run) is None
    (tmp_path / "verify.json").write_text('{"format": "ccopf-verify", "format_version": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        read_verification(run)


def test_every_family_has_a_check_and_one_without_is_an_error(tmp_path, monkeypatch):
    assert set(limits.CHECKS) == {family.key for family in LIMIT_FAMILIES}
    monkeypatch.delitem(limits.CHECKS, "voltages")
    with pytest.raises(InputError, match="`voltages`, which `verify` has no check for"):
        verify_run(solved(tmp_path))
