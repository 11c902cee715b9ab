"""Claiming a run folder, and reading one that has been edited."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcopf

from ccopf_agents.central.run import run_central
from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InputError
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.layout import claim_folder
from ccopf_agents.study.load import load_study
from tests.support.deployment import SMALL_STUDY
from tests.support.studies import nine_bus, wind


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(
        Path(__file__).parents[1] / "formats/samples/version-1/run", tmp_path / "run"
    )


def rows_of(folder, name):
    return [
        row
        for path in folder.glob(f"agents/*/{name}")
        for row in csv.DictReader(path.read_text().splitlines())
    ]


def test_the_files_hold_what_pypower_finds(tmp_path):
    study = load_study({"case": "case30", "power_flow": "dc", "limits": {"ratings_mw": {10: 23}}})
    case = case30()
    case["branch"][9, 5] = 23
    solved = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    assert np.ptp(bus[:, 13]) > 1, "the case should be congested"
    run_central(study, tmp_path)
    checks = [
        ("dispatch.csv", "generator", "p_mw", gen[:, 1]),
        ("prices.csv", "bus", "price", bus[:, 13]),
        ("lines.csv", "branch", "flow_mw", branch[:, 13]),
    ]
    for name, element, column, wanted in checks:
        found = {int(row[element]): float(row[column]) for row in rows_of(tmp_path, name)}
        assert found == pytest.approx(dict(enumerate(wanted, start=1)), abs=1e-3)
    for row in rows_of(tmp_path, "ties.csv"):
        tie = branch[int(row["branch"]) - 1]
        export_mw = tie[13] if tie[0] == int(row["bus"]) else tie[15]
        assert float(row["export_mw"]) == pytest.approx(export_mw, abs=1e-3)
    assert not rows_of(tmp_path, "voltages.csv")


def test_results_read_back_exactly_and_a_name_is_no_formula(tmp_path):
    names = {'=1+1,"x"': [11], "rest": [bus for bus in range(1, 31) if bus != 11]}
    study = load_study(SMALL_STUDY | {"regions": names, "limits": {"voltages": "all"}})
    solved = solve_central(study.federation, study.regions)
    run_central(study, tmp_path)
    for name, agent in open_run_folder(tmp_path).agents.items():
        found, wanted = agent.result(), solved[name]
        assert (found.objective, found.own_cost) == (wanted.objective, wanted.own_cost)
        np.testing.assert_array_equal(found.dispatch_mw, wanted.dispatch_mw)
        np.testing.assert_array_equal(found.congestion_price, wanted.congestion_price)
        np.testing.assert_equal(vars(found.flows), vars(wanted.flows))
        np.testing.assert_equal(vars(found.voltages), vars(wanted.voltages))
    assert {row["far_iso"] for row in rows_of(tmp_path, "ties.csv")} == {"rest", '\'=1+1,"x"'}


@pytest.fixture(scope="module")
def _with_devices(tmp_path_factory):
    store = {"bus": 7, "power_mw": 10, "energy_mwh": 20}
    study = nine_bus(
        balancing="shared",
        load_profile=[0.6, 2.8],
        wind=wind({"forecast": [0.5, 0.4]}) | {"curtailment_cost": 0},
        shedding_cost=500,
        storage=[store | {"name": name} for name in ("=1+1", "'=1+1", "7", 'Süd, "b" ', "#x")],
        dc_lines=[{"name": "link", "from_bus": 4, "to_bus": 8, "min_mw": -9, "max_mw": 9}],
    )
    return run_central(load_study(study), tmp_path_factory.mktemp("devices")).path


@pytest.fixture
def with_devices(_with_devices, tmp_path):
    return shutil.copytree(_with_devices, tmp_path / "run")


def test_devices_and_reserves_read_back_exactly(with_devices):
    run = open_run_folder(with_devices)
    solved = solve_central(run.federation, run.regions)
    for name, agent in run.agents.items():
        found, wanted = agent.result(), solved[name]
        np.testing.assert_equal(found.devices, wanted.devices)
        np.testing.assert_equal(vars(found.reserves), vars(wanted.reserves))
        assert agent.edited_files(found) == []
    shed_mwh = sum(float(row["shed_mw"]) for row in rows_of(with_devices, "shedding.csv"))
    totals = [
        json.loads(path.read_text())["shed_mwh"] for path in with_devices.rglob("summary.json")
    ]
    assert max(totals) == pytest.approx(shed_mwh) == sum(totals) / 2
    assert shed_mwh > 1


@pytest.mark.parametrize("name", ["reserves", "storage", "dc_lines", "shedding"])
def test_a_changed_value_is_noticed_and_another_layout_is_not(with_devices, name):
    agent = open_run_folder(with_devices).agents["south"]
    path = agent.path / f"{name}.csv"
    header, *rows = csv.reader(path.read_text("utf-8").splitlines())
    for change, edited in ((0, []), (1, [path.name])):
        rows[0][-1] = float(rows[0][-1]) + change
        with path.open("w", encoding="utf-16", newline="") as file:
            csv.writer(file, delimiter="\t").writerows([header, *rows[::-1]])
        assert agent.edited_files(agent.result()) == edited
    path.unlink()
    with pytest.raises(InputError, match=path.name):
        agent.result()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,link,", "1,lnk,", "line 2: name 'lnk' is not in this region"),
        ("2,link,", "1,link,", "name 'link' has two rows in period 1"),
        ("2,link,4,8", "2,link,4,9", "name 'link' belongs at to_bus 8"),
        ("flow_mw", "flow", "needs a column 'flow_mw'"),
    ],
)
def test_a_bad_edit_of_a_device_is_named(with_devices, old, new, message):
    path = with_devices / "agents/south/dc_lines.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"dc_lines.csv.*{message}"):
        open_run_folder(with_devices).agents["south"].result()


def test_an_ac_run_has_its_losses_in_prices_lines_and_ties(tmp_path):
    study = load_study(nine_bus(power_flow="ac", protocol="secure-sum", balancing="shared"))
    solved, run = solve_central(study.federation, study.regions), run_central(study, tmp_path)
    for name, agent in run.agents.items():
        for field in ("loss_price", "arriving_mw", "losses_mw"):
            np.testing.assert_allclose(getattr(agent.result(), field), getattr(solved[name], field))
    for row in rows_of(tmp_path, "prices.csv"):
        price, *parts = map(float, list(row.values())[2:])
        assert (list(row)[-1], price) == ("loss", pytest.approx(sum(parts)))
    generation_mw = sum(float(row["p_mw"]) for row in rows_of(tmp_path, "dispatch.csv"))
    assert run.summary.total("losses_mwh") == pytest.approx(generation_mw - 315, abs=1e-4)
    assert sum(float(row["export_mw"]) for row in rows_of(tmp_path, "ties.csv")) > 0.1


def test_a_shared_run_of_the_first_release_has_no_reserves_and_opens(tmp_path):
    run_central(load_study(nine_bus(balancing="shared", wind=wind())), tmp_path)
    path = tmp_path / "summary.json"
    summary = json.loads(path.read_text())
    for agent in summary["agents"]:
        del agent["table_digests"]
        (tmp_path / "agents" / agent["name"] / "reserves.csv").unlink()
    path.write_text(json.dumps(summary))
    assert [account.result.reserves for account in open_run_folder(tmp_path).accounts] == [
        None,
        None,
    ]


def test_a_dispatch_saved_by_a_spreadsheet_is_read_as_it_is_now(run):
    text = "P_MW;Period;Generator;Bus\n70,5;2;2;3\n40,25;1;2;3\n"
    (run / "agents/east/dispatch.csv").write_text(text, "utf-16", newline="\r\n")
    assert open_run_folder(run).agents["east"].dispatch_mw().tolist() == [[40.25, 70.5]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,2,3,40", "no row for generator 2 in period 2"),
        ("1,2,3,40\n1,2,3,41\n2,2,3,70", "line 2: generator 2 has two rows in period 1"),
        ("1,2,3,40\n3,2,3,70", "line 3: period 3 is not between 1 and 2"),
        ("1,2,3,40\n2,1,3,70", "line 3: generator 1 is not in this region"),
        ("1,2,3,40\n2,2,1,70", "generator 2 belongs at bus 3"),
        ("1,2,3,40\n2,2,3,nan", "line 3: column 'p_mw'"),
        ("1,2,3,40\n2,2,3,", "line 3: column 'p_mw' is empty"),
        ("1,2,3,40\n2,2,3,1e999", "line 3: column 'p_mw'"),
        ("1,2,3,40\n1.5,2,3,70", "line 3: column 'period'"),
        ("1,2,3,40,5\n2,2,3,70,5", "line 2: a value stands in a column that has no name"),
        ("", "no rows"),
    ],
)
def test_a_bad_edit_of_a_dispatch_is_named(run, rows, message):
    (run / "agents/east/dispatch.csv").write_text(f"period,generator,bus,p_mw\n{rows}\n")
    with pytest.raises(InputError, match=f"dispatch.csv.*{message}"):
        open_run_folder(run).agents["east"].dispatch_mw()


def test_a_summary_cannot_point_outside_its_folder(run):
    path = run / "summary.json"
    path.write_text(path.read_text().replace('"east"', '"../.."'))
    with pytest.raises(InputError, match="slash"):
        assert open_run_folder(run).agents


@pytest.mark.parametrize("folder", [".", "agents/east"])
def test_a_run_without_a_summary_counts_as_failed(run, folder):
    for summary in run.rglob("summary.json"):
        summary.unlink()
    opened = open_run_folder(run / folder)
    assert "still going, or it was killed" in opened.summary.error.message
    with pytest.raises(InputError, match="holds no results"):
        opened.agents["east"].dispatch_mw()


def test_another_folder_is_not_a_run(tmp_path):
    with pytest.raises(InputError, match=r"holds no summary\.json"):
        open_run_folder(tmp_path)


def test_only_a_finished_run_is_replaced_and_only_by_force(run):
    with pytest.raises(InputError, match="add --force"):
        claim_folder(run, b"new")
    (run / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt is not part of a run"):
        claim_folder(run, b"new", force=True)
    assert open_run_folder(run).agents["east"].dispatch_mw().size
    (run / "notes.txt").unlink()
    claim_folder(run, b"new", force=True)
    assert [path.name for path in run.iterdir()] == ["federation.yaml"]
    with pytest.raises(InputError, match="does not hold a finished run"):
        claim_folder(run, b"newer", force=True)
    with pytest.raises(InputError, match="Not a directory"):
        claim_folder(run / "federation.yaml", b"newer", force=True)
    assert (run / "federation.yaml").read_bytes() == b"new"


@pytest.mark.parametrize(("out", "winners"), [(None, 16), (Path("new"), 1), (Path("run"), 1)])
def test_claims_at_one_moment_do_not_collide(run, monkeypatch, out, winners):
    monkeypatch.chdir(run.parent)

    def claim(number):
        try:
            return claim_folder(out, b"%d" % number, force=True), number
        except InputError:
            return None

    with ThreadPoolExecutor(16) as pool:
        won = [claimed for claimed in pool.map(claim, range(16)) if claimed]
    assert len(won) == winners
    assert all(int((folder / "federation.yaml").read_text()) == number for folder, number in won)
