"""`ccopf run`, `central` and `logs` on runs that end well, with real processes."""

import csv
import json
import os
import pty
import stat
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from pypower.api import case39

from ccopf_agents.processes.launcher import run_federation
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from tests.support.commands import CCOPF, ccopf, environment
from tests.support.deployment import PROTOCOLS, SMALL_STUDY, quickly

CONFIGS = Path(__file__).parents[2] / "configs"
EXPECTED = {
    row["study"]: float(row["objective"])
    for row in csv.DictReader((CONFIGS / "expected.csv").read_text().splitlines())
}


@pytest.fixture(scope="module", params=PROTOCOLS)
def built_in(request, tmp_path_factory):
    """The built-in study's folder, its summary and all that the command printed."""
    cwd = tmp_path_factory.mktemp("empty")
    done = ccopf("run", "--protocol", request.param, "--record", cwd=cwd, umask=0)
    (folder,) = (cwd / "runs").iterdir()
    return folder, json.loads((folder / "summary.json").read_text()), done


def log_of(folder, name):
    lines = (folder / "agents" / name / "messages.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]


def write_study(folder, **changes):
    (folder / "study.yaml").write_text(json.dumps(SMALL_STUDY | changes))
    return folder / "study.yaml"


def test_five_processes_reach_the_optimum(built_in):
    _, summary, done = built_in
    assert (summary["format_version"], summary["status"]) == (1, "optimal")
    assert summary["objective"] == pytest.approx(EXPECTED["ieee39.yaml"], rel=1e-8)
    assert sum(a["own_cost"] for a in summary["agents"]) == pytest.approx(summary["objective"])
    assert len({agent["pid"] for agent in summary["agents"]}) == 5
    assert summary["agents"][0]["convergence"][-1] < 1e-4
    assert "642,988.71" in done.stdout
    assert len(set(summary["roles"])) == 3 * (summary["protocol"] == "secure-sum")
    assert (summary["curtailed_mwh"], summary["shed_mwh"]) == (0, 0)
    assert done.stdout.count("masks a peer can undo") == (summary["protocol"] == "te")
    for step in summary["steps"]:
        assert step["name"] in done.stdout
        assert done.stderr.count(f": {step['name']}\n") == 1


def test_every_message_goes_to_a_neighbour_and_arrives_unchanged(built_in):
    folder, summary, _ = built_in
    sent, received = Counter(), Counter()
    for position, agent in enumerate(summary["agents"]):
        name, log = agent["name"], log_of(folder, agent["name"])
        assert (
            set()
            < {m["peer"] for m in log}
            <= {f"iso{(position + way) % 5 + 1}" for way in (1, -1)}
        )
        for direction in ("sent", "received"):
            total = sum(m["bytes"] for m in log if m["direction"] == direction)
            assert agent[f"bytes_{direction}"] == total
        for m in log:
            content = m["phase"], m["round"], m["bytes"], m["digest"]
            if m["direction"] == "sent":
                sent[name, m["peer"], content] += 1
            else:
                received[m["peer"], name, content] += 1
    assert sent == received


def test_a_folder_holds_nothing_of_another_region_but_the_tie_lines(built_in):
    folder, case = built_in[0], case39()
    regions = yaml.safe_load((CONFIGS / "ieee39.yaml").read_text())["regions"]
    for name, own in regions.items():
        private = json.loads((folder / "agents" / name / "region.json").read_text())
        touching = [row for row, ends in enumerate(case["branch"][:, :2], 1) if {*ends} & {*own}]
        units = [row for row, bus in enumerate(case["gen"][:, 0], 1) if bus in own]
        assert [bus["number"] for bus in private["buses"]] == own
        assert [branch["number"] for branch in private["branches"]] == touching
        assert [unit["number"] for unit in private["generators"]] == units
        assert set(private["farm_buses"].values()) <= set(own)
        tables = open_run_folder(folder / "agents" / name).agents[name].tables()
        assert set(tables["dispatch"]["generator"]) == set(units)
        assert set(tables["prices"]["bus"]) == set(own)
    assert "bus" not in (folder / "federation.yaml").read_text()


def test_only_the_owner_can_read_a_run(built_in):
    folder = built_in[0]
    for path in (folder, *folder.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path
    address = yaml.safe_load((folder / "federation.yaml").read_text())["members"]["iso1"]["address"]
    assert not Path(address.removeprefix("ipc://")).parent.exists()


def test_logs(built_in):
    folder, summary, _ = built_in

    def logs(*options, expect=0):
        return quickly("logs", folder, *options, cwd=folder, expect=expect)

    traffic = json.loads(logs("--json"))["traffic"]
    assert sum(row["bytes_sent"] for row in traffic) == sum(
        s["bytes_sent"] for s in summary["steps"]
    )
    assert all(row["phase"] in logs() for row in traffic[:3])
    wanted = [m for m in log_of(folder, "iso2") if (m["peer"], m["direction"]) == ("iso3", "sent")]
    chosen = ("--agent", "iso2", "--peer", "iso3", "--direction", "sent")
    listed = json.loads(logs(*chosen, "--list", "--json"))["messages"]
    assert [m["digest"] for m in listed] == [m["digest"] for m in wanted]
    message = next(m for m in wanted if m["phase"] == "outline")
    assert message["digest"][:12] in logs("--phase", "outline", "--list")
    values = json.loads(logs("--record", message["digest"][:12], "--json"))["values"]
    assert values.keys() == message["arrays"].keys()
    assert "tie_counts" in logs("--record", message["digest"])
    assert "Did you mean 'outline'?" in logs("--phase", "outlines", expect=2)
    assert "0 messages" in logs("--record", "xyz", expect=2)


def test_central_writes_the_same_files_and_prices(built_in, tmp_path):
    federated = built_in[0]
    quickly("central", CONFIGS / "ieee39.yaml", "--out", tmp_path, cwd=tmp_path)
    names = [{p.relative_to(f) for p in f.rglob("*")} for f in (federated, tmp_path)]
    assert {path.name for path in names[0] ^ names[1]} == {"messages.jsonl", "payloads.bin"}
    central = open_run_folder(tmp_path)
    assert central.summary.protocol == "central"
    for name, agent in open_run_folder(federated).agents.items():
        ours, theirs = agent.tables(), central.agents[name].tables()
        for table, column in (("dispatch", "p_mw"), ("prices", "price"), ("ties", "export_mw")):
            assert ours[table][column] == pytest.approx(theirs[table][column], abs=1e-3)
    assert "sends no messages" in quickly("logs", ".", cwd=tmp_path, expect=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "options"),
    [
        (
            "ieee30_voltage.yaml",
            ["--transport", "tcp", "--sharing", "relay", "--solver", "quadprog"],
        ),
        ("ieee30_voltage.yaml", ["--protocol", "secure-sum"]),
        pytest.param("ieee118_shared.yaml", ["--protocol", "secure-sum"], marks=pytest.mark.slow),
        pytest.param("ieee118.yaml", [], marks=pytest.mark.slow),
        pytest.param("ieee118_all.yaml", [], marks=pytest.mark.slow),
    ],
)
def test_reference_studies_under_a_long_path(tmp_path, study, options):
    long = tmp_path / ("long " * 30 + "é")
    long.mkdir()
    arguments = "run", CONFIGS / study, "--out", long / "run", "--json", *options
    summary = json.loads(ccopf(*arguments, env=environment(TMPDIR=long)).stdout)
    assert summary["objective"] == pytest.approx(EXPECTED[study], rel=1e-8)


@pytest.mark.parametrize(
    ("count", "protocol"),
    [
        (1, "te"),
        (12, "secure-sum"),
        *(pytest.param(32, p, marks=pytest.mark.slow) for p in PROTOCOLS),
    ],
)
def test_one_to_many_isos(tmp_path, count, protocol):
    keys = {"case": "case39", "power_flow": "dc", "topology": "star", "protocol": protocol}
    run = run_federation(load_study(keys | {"regions": count}), tmp_path)
    assert len({agent.pid for agent in run.summary.agents}) == count
    assert run.summary.objective == pytest.approx(41263.94079, rel=1e-8)  # PYPOWER's rundcopf


def test_a_bad_study_exits_2_and_writes_nothing(tmp_path):
    output = quickly("run", write_study(tmp_path, topologie="ring"), cwd=tmp_path, expect=2)
    assert "Did you mean 'topology'?" in output and "started" not in output
    assert not (tmp_path / "runs").exists()


def test_options_of_te_are_not_ignored_in_silence(tmp_path):
    (tmp_path / "taken").touch()  # The note comes before the folder is refused.
    study = write_study(tmp_path, protocol="secure-sum")
    options = "--sharing", "relay", "--solver", "piqp", "--out", "taken"
    output = quickly("run", study, *options, cwd=tmp_path, expect=2)
    assert "--sharing is for te" in output and "--solver is for te" in output


@pytest.mark.parametrize("command", [["run"], ["run", "--protocol", "secure-sum"], ["central"]])
def test_an_infeasible_study_exits_3_and_names_the_limit(tmp_path, command):
    study = write_study(tmp_path, limits={"ratings_mw": {34: 1}})
    output = quickly(*command, study, "--out", "run", cwd=tmp_path, expect=3)
    assert "branch 34" in output
    summary = open_run_folder(tmp_path / "run").summary
    worst = summary.shortfalls[0]
    # Bus 26 takes 0.9 × 3.5 MW in period 2, through this line alone.
    assert (summary.status, worst.period, worst.amount) == (
        "infeasible",
        2,
        pytest.approx(2.15, 0.01),
    )
    for name in ("area1", "area2"):
        assert "branch 34" not in (tmp_path / "run/agents" / name / "summary.json").read_text()
    assert not list(tmp_path.rglob("*.csv*"))


@pytest.mark.slow
def test_runs_at_once_from_threads_and_without_fork(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = load_study(SMALL_STUDY, {"regions": 2})
    ways = [
        {"transport": "tcp"},
        {"transport": "tcp", "start_method": "spawn"},
        {"start_method": "spawn"},
    ]
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda way: run_federation(study, **way), ways))
    assert len({run.path for run in runs}) == len({run.summary.run_id for run in runs}) == 3
    assert [run.summary.objective for run in runs] == pytest.approx([runs[0].summary.objective] * 3)
    assert [run.summary.status for run in runs] == ["optimal"] * 3


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from ccopf_agents.processes.launcher import run_federation\n"
        "from ccopf_agents.study.load import load_study\n"
        f"print(run_federation(load_study({SMALL_STUDY!r})).summary.status)\n"
    )
    command = [sys.executable, "-W", "error", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, env=environment())
    assert (done.stdout, done.stderr) == (b"optimal\n", b"")


def test_a_terminal_shows_a_live_table_with_names_as_text(tmp_path):
    study = write_study(tmp_path, regions={"[red]a": [*range(1, 16)], ":zap:": [*range(16, 31)]})
    screen, terminal = pty.openpty()
    command = [*CCOPF, "run", study]
    env = environment(TERM="xterm", COLUMNS=100)
    with subprocess.Popen(command, cwd=tmp_path, stdout=terminal, stderr=terminal, env=env) as run:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as stream, suppress(OSError):
            while more := stream.read(1 << 16):  # Linux ends a terminal with an error.
                shown += more
    assert run.returncode == 0
    hide_cursor, show_cursor = "\x1b[?25l", "\x1b[?25h"
    for text in ("[red]a", ":zap:", "✓", hide_cursor, show_cursor):
        assert text in shown.decode()
