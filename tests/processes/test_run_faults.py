"""Faults under `ccopf run`: it says who and why, and leaves no process and no result."""

import json
import os
import re
import shutil
import signal
import struct
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from ccopf_agents.formats.federation_file import read_federation
from ccopf_agents.processes.events import Started
from ccopf_agents.processes.launcher import run_federation
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.check import verify_run
from tests.support.commands import CCOPF, environment, wait_until
from tests.support.deployment import PROTOCOLS, SMALL_STUDY, Command, interrupt, kill

# Noise that fades this slowly keeps a private sum going for minutes.
ENDLESS = SMALL_STUDY | {"noise": {"gamma": 0.99999}}
# secure-sum has no such setting, but takes several seconds over this many periods.
LONG = {
    "case": "case30",
    "topology": "line",
    "protocol": "secure-sum",
    "load_profile": [0.6, 0.9] * 1000,
    "ramp_fraction": 0.3,
}
STUDIES = pytest.mark.parametrize("study", [ENDLESS, LONG], ids=PROTOCOLS)


class Run:
    """`ccopf run` of a study that is still going when a test strikes."""

    def __init__(self, folder, *options, study=ENDLESS):
        (folder / "study.yaml").write_text(json.dumps(study))
        self.out = folder / "run"
        self.command = Command("run", "study.yaml", "--out", "run", *options, cwd=folder)
        self.is_te = study is not LONG
        self.step = "formulate" if self.is_te else "solve"
        self.command.wait_for(f"all 3 ISOs: {self.step}")
        self.processes = psutil.Process(self.command.pid).children(recursive=True)
        pids = re.findall(r"(\w+): started, pid (\d+)", self.command.output)
        self.agents = {name: psutil.Process(int(pid)) for name, pid in pids}
        address = read_federation(self.out / "federation.yaml").addresses["area1"]
        self.sockets = Path(address.removeprefix("ipc://")).parent
        assert self.sockets.stat().st_mode & 0o777 == 0o700

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.command.close()
        with suppress(AssertionError):
            wait_until(lambda: not self.survivors(), 5)
        for process in self.survivors():
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def survivors(self):
        def is_alive(process):
            with suppress(psutil.NoSuchProcess):
                return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

        return [process for process in self.processes if is_alive(process)]

    def assert_failed(self, message, iso=None):
        output = self.command.finish(expect=4)
        assert message in output and "Run folder: run" in output
        assert output.count("masks a peer can undo") == self.is_te
        wait_until(lambda: not self.survivors(), 2)
        assert not self.sockets.exists()
        assert not list(self.out.rglob("*.csv*"))
        run = open_run_folder(self.out)
        assert (run.summary.status, run.summary.error.iso) == ("failed", iso)
        assert message in run.summary.error.message
        assert run.summary.error.step == self.step
        for agent in run.agents.values():
            assert agent.summary.bytes_sent > 0
            assert (agent.path / "summary.json").exists()
            assert open_run_folder(agent.path).summary.status == "failed"


@STUDIES
def test_a_killed_agent_ends_the_run_within_5_s(tmp_path, study):
    with Run(tmp_path, study=study) as run:
        run.agents["area2"].kill()
        killed = time.monotonic()
        run.assert_failed("area2 was killed by signal 9", "area2")
        assert time.monotonic() - killed < 5


@pytest.mark.slow
@STUDIES
def test_a_frozen_agent_is_named_and_removed(tmp_path, study):
    with Run(tmp_path, "--timeout", 2, study=study) as run:
        run.agents["area3"].suspend()
        run.assert_failed("area3 was lost", "area3")


@pytest.mark.parametrize(
    ("study", "number", "name"),
    [
        (ENDLESS, signal.SIGINT, "Ctrl-C"),
        (ENDLESS, signal.SIGTERM, "SIGTERM"),
        (LONG, signal.SIGINT, "Ctrl-C"),
    ],
)
def test_an_interrupt_stops_all(tmp_path, study, number, name):
    with Run(tmp_path, study=study) as run:
        os.kill(run.command.pid, number)
        os.kill(run.command.pid, number)
        run.assert_failed(f"stopped by {name}")


def test_a_killed_supervisor_leaves_nothing(tmp_path):
    with Run(tmp_path) as run:
        run.agents["area1"].parent().kill()
        run.assert_failed("supervises the agents has died")


def test_a_killed_launcher_leaves_no_agent_even_one_that_cannot_react(tmp_path):
    with Run(tmp_path) as run:
        for agent in run.agents.values():
            agent.suspend()
        os.kill(run.command.pid, signal.SIGKILL)
        wait_until(lambda: not run.survivors(), 5)
        assert not run.sockets.exists()
        assert open_run_folder(run.out).summary.status == "failed"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_agent_has_no_other_regions_data_in_its_memory(tmp_path):
    ratings = {1: 131.313131731, 34: 17.171717931}  # Lines inside area1 and area3.
    with Run(tmp_path, study=ENDLESS | {"limits": {"ratings_mw": ratings}}) as run:
        agent = run.agents["area1"]
        agent.suspend()
        memory = writable_memory(agent.pid)
        own, other = ([struct.pack("d", mw), repr(mw).encode()] for mw in ratings.values())
        assert own[0] in memory
        assert not any(spelling in memory for spelling in other)
        assert "study.yaml" not in " ".join(agent.cmdline())


def writable_memory(pid):
    parts = []
    with Path(f"/proc/{pid}/mem").open("rb", buffering=0) as memory:
        for span, permissions, *_ in map(
            str.split, Path(f"/proc/{pid}/maps").read_text().splitlines()
        ):
            if permissions.startswith("rw"):
                start, end = (int(address, 16) for address in span.split("-"))
                parts.append(os.pread(memory.fileno(), end - start, start))
    return b"".join(parts)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_kill_at_the_start_is_named(tmp_path, protocol):
    def strike(event):
        if isinstance(event, Started) and event.iso == "area1":
            os.kill(event.pid, signal.SIGKILL)

    study = load_study(SMALL_STUDY, {"protocol": protocol})
    # A spawned agent takes long enough to start that the blow comes first.
    run = run_federation(study, tmp_path, listener=strike, start_method="spawn")
    assert (run.summary.exit_code, run.summary.error.iso) == (4, "area1")


def run_with_obstacle(folder, obstacle):
    """A folder stands where a file is to be written."""

    def block(event):
        if isinstance(event, Started) and event.iso == "area1":
            (folder / obstacle).mkdir()

    return run_federation(load_study(SMALL_STUDY), folder, listener=block, start_method="spawn")


def test_one_agent_that_cannot_write_its_summary_fails_the_run_for_all(tmp_path):
    run = run_with_obstacle(tmp_path, "agents/area3/.summary.json.partial")
    assert "area3 failed in step write: Cannot write" in run.summary.error.message
    assert (run.summary.status, run.summary.objective) == ("failed", None)
    assert not list(tmp_path.rglob("*.csv*"))
    assert {open_run_folder(a.path).summary.status for a in run.agents.values()} == {"failed"}


@pytest.mark.slow
def test_a_launcher_that_cannot_write_its_summary_keeps_the_results(tmp_path):
    run = run_with_obstacle(tmp_path, ".summary.json.partial")
    assert "Cannot write" in run.summary.error.message
    for seen in (run, open_run_folder(tmp_path)):
        assert (seen.summary.status, seen.summary.exit_code) == ("unconfirmed", 4)
        assert verify_run(seen, samples=1000).passed


@pytest.mark.parametrize(
    ("step", "strike"),
    [
        ("goodbye", kill),
        pytest.param("write", kill, marks=pytest.mark.slow),
        pytest.param("optimal", kill, marks=pytest.mark.slow),
        pytest.param("goodbye", interrupt, marks=pytest.mark.slow),
    ],
)
def test_a_launcher_stopped_at_the_end_leaves_no_summary_without_its_files(tmp_path, step, strike):
    (tmp_path / "study.yaml").write_text(json.dumps(SMALL_STUDY))
    command = Command("run", "study.yaml", "--out", "run", cwd=tmp_path, fault=(step, strike))
    try:  # The output ends when the supervisor, which shares it, has cleaned up.
        command.finish(expect=-signal.SIGKILL if strike is kill else 4)
        wait_until(command.is_output_closed)
    finally:
        command.close()
    run = open_run_folder(tmp_path / "run")
    parts = [open_run_folder(agent.path) for agent in run.agents.values()]
    for part in parts:
        assert part.accounts if part.summary.has_result else not list(part.path.glob("*.csv*"))
    is_complete = all(part.summary.has_result for part in parts)
    assert is_complete or step == "write"
    assert run.summary.status == ("unconfirmed" if is_complete else "failed")


@pytest.mark.parametrize(
    ("command", "size"), [("run", "16k"), ("run", "200k"), ("central", "100k")]
)
def test_a_full_disk(tmp_path, command, size):
    mounted = ["unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o size={size} none "$0" && "$@"']
    if not shutil.which("unshare") or subprocess.run([*mounted, tmp_path, "true"]).returncode:
        pytest.skip("cannot mount a small disk")
    then_list = ["sh", "-c", '"$@"; code=$?; find "$0" -name "*.csv*"; exit $code', tmp_path]
    arguments = [*mounted, tmp_path, *then_list, *CCOPF, command, "--out", tmp_path / "run"]
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment())
    assert done.returncode == 4
    assert "No space left on device" in done.stderr and "Traceback" not in done.stderr
    assert ".csv" not in done.stdout
