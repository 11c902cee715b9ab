"""Faults in the last messages of `ccopf agent` processes. area2 is the root of their tree."""

import os
import signal
import time
from pathlib import Path

import pytest

from ccopf_agents.exchange.message_log import read_messages
from ccopf_agents.run_folder.folder import open_run_folder
from tests.processes.test_agent_faults import TIMEOUT_S, optimum, resume
from tests.support.commands import wait_until
from tests.support.deployment import Deployment, fill_disk, freeze, interrupt, kill

slow = pytest.mark.slow


@pytest.fixture
def federation(tmp_path):
    with Deployment(tmp_path, protocol="secure-sum", timeout_s=TIMEOUT_S) as federation:
        yield federation


def assert_all_have_results(federation, confirmed=()):
    for name in federation.members:
        run = open_run_folder(federation.folder / name / "run")
        assert run.summary.status == ("optimal" if name in confirmed else "unconfirmed")
        assert run.summary.objective == pytest.approx(optimum(), rel=1e-8)
        assert run.agents[name].edited_files(run.agents[name].result()) == []


@pytest.mark.parametrize(
    ("victim", "fault"),
    [
        ("area3", interrupt),
        ("area2", fill_disk),
        pytest.param("area2", interrupt, marks=slow),
        pytest.param("area1", kill, marks=slow),
        pytest.param("area2", kill, marks=slow),
        pytest.param("area2", freeze, marks=slow),
    ],
)
def test_after_a_fault_in_the_goodbye_all_keep_an_unconfirmed_result(federation, victim, fault):
    federation.start_all(**{victim: ("goodbye", fault)})
    for name in federation.members:
        if name != victim or fault in (interrupt, fill_disk):
            output = federation.agents[name].finish(expect=4)
            assert "unconfirmed, cost" in output and "Ask the others" in output
            assert name == victim or federation.summary(name).error.iso == victim
    assert_all_have_results(federation)


def block_the_summary():
    Path("run/.summary.json.partial").mkdir()


def test_one_that_cannot_write_its_last_summary_keeps_the_first(federation):
    federation.start_all(area1=("goodbye", block_the_summary))
    assert "Cannot write" in federation.agents["area1"].finish(expect=4)
    for name in ("area2", "area3"):
        federation.agents[name].finish()
    assert_all_have_results(federation, confirmed=("area2", "area3"))


@slow
def test_one_that_freezes_after_it_said_done_has_its_result(tmp_path):
    def has_said_done():
        return any(m.phase == "goodbye" for m in read_messages(tmp_path / "area1/run"))

    with Deployment(tmp_path, protocol="te", timeout_s=6) as federation:
        federation.start_all(area2=("goodbye", freeze))
        federation.agents["area2"].struck_at()
        wait_until(has_said_done)
        time.sleep(0.2)  # A message is logged as it is queued, and leaves a moment later.
        os.kill(federation.agents["area1"].pid, signal.SIGSTOP)
        resume(federation.agents["area2"])
        for name in ("area2", "area3"):
            federation.agents[name].finish()
        # Its summary does not make it a finished run, which --force would replace.
        assert "still going on" in federation.start("area1", "--force").finish(expect=2)
        assert_all_have_results(federation, confirmed=("area2", "area3"))
