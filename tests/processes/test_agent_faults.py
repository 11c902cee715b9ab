"""Faults among `ccopf agent` processes, which no launcher watches over."""

import os
import re
import shutil
import signal
import socket
import time
from contextlib import ExitStack
from functools import cache, partial

import psutil
import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.exchange.message_log import read_messages, read_refusals
from ccopf_agents.formats.keys import key_text, read_keys
from ccopf_agents.processes.deployment import enrol
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from tests.support import deployment as faults
from tests.support.commands import wait_until
from tests.support.deployment import PROTOCOLS, SMALL_STUDY, Command, Deployment
from tests.support.proxy import Proxy, free_port

under_each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)

TIMEOUT_S = 2
SLACK_S = 2
"""What a busy machine may add to the time-out."""


@pytest.fixture(params=["secure-sum", pytest.param("te", marks=pytest.mark.slow)])
def protocol(request):
    """For faults that the transport handles, which is the same under both protocols."""
    return request.param


@cache
def optimum():
    study = load_study(SMALL_STUDY)
    return solve_central(study.federation, study.regions)["area1"].objective


def assert_right_answer(federation):
    for name in federation.members:
        federation.agents[name].finish()
        assert federation.summary(name).objective == pytest.approx(optimum(), rel=1e-8)
        assert (federation.folder / name / "run/dispatch.csv").exists()


def assert_others_name(federation, lost, since=None):
    for name in set(federation.members) - {lost}:
        assert lost in federation.agents[name].finish(expect=4).partition("Error:")[2]
        summary = federation.summary(name)
        assert (summary.status, summary.error.iso) == ("failed", lost)
        if since:
            assert summary.started + summary.seconds - since < TIMEOUT_S + SLACK_S
    assert not list(federation.folder.glob("*/run/*.csv"))


@under_each_protocol
def test_a_kill_in_each_step_is_named_by_every_other_agent(tmp_path, protocol):
    with ExitStack() as stack:
        sound = stack.enter_context(Deployment(tmp_path / "sound", protocol=protocol))
        sound.start_all()
        assert_right_answer(sound)
        steps = [step.name for step in sound.summary("area1").steps]
        assert {"open", "formulate", "solve", "write"} < set(steps) and steps[-1] == "goodbye"
        struck = []
        for step in steps[1:-1]:  # The time-outs of all these runs overlap.
            federation = Deployment(tmp_path / step, protocol=protocol, timeout_s=TIMEOUT_S)
            stack.enter_context(federation).start_all(area1=(step, faults.kill))
            struck.append((federation, federation.agents["area1"].struck_at()))
        for federation, moment in struck:
            assert_others_name(federation, "area1", since=moment)


def test_a_kill_during_the_handshake_ends_those_that_wait(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        victim, witness = federation.start("area1"), federation.start("area2")
        witness.wait_for("waiting for area3\n")
        os.kill(victim.pid, signal.SIGKILL)
        assert "area1 was lost" in witness.finish(expect=4)


def test_a_frozen_agent_is_named(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        federation.start_all(area3=("solve", faults.freeze))
        assert_others_name(federation, "area3", since=federation.agents["area3"].struck_at())
        os.kill(federation.agents["area3"].pid, signal.SIGCONT)
        federation.agents["area3"].finish(expect=4)
        assert not federation.result_files()


def test_a_long_computation_is_not_a_loss(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        federation.start_all(area2=("solve", partial(faults.compute, 1.5 * TIMEOUT_S)))
        assert_right_answer(federation)


def test_an_agent_in_mid_computation_leaves_with_the_rest(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        federation.start("area3", fault=("formulate", partial(time.sleep, 600)))
        federation.start_all()
        federation.agents["area3"].struck_at()
        os.kill(federation.agents["area1"].pid, signal.SIGTERM)
        assert "stopped by SIGTERM" in federation.agents["area1"].finish(expect=4)
        assert_others_name(federation, "area1")


def test_agents_start_further_apart_than_the_timeout(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        federation.start("area3").wait_for("waiting for area1, area2")
        federation.start("area2")
        federation.agents["area3"].wait_for("waiting for area1\n")
        time.sleep(1.2 * TIMEOUT_S)
        federation.start("area1")
        assert_right_answer(federation)


def test_a_member_that_never_starts_is_named(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=TIMEOUT_S) as federation:
        output = federation.start("area2", "--wait", 1).finish(expect=4)
        assert "area1, area3 did not join within 1 s" in output


def test_a_connection_cut_mid_message_costs_nothing(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=10) as federation:
        proxy = federation.enter_context(Proxy(federation.ports["area2"]))
        federation.advertise("area2", proxy.port)
        federation.start_all(area1=("formulate", faults.freeze))
        federation.agents["area1"].struck_at()
        proxy.cut_after(3001)
        resume(federation.agents["area1"])
        assert_right_answer(federation)
        assert proxy.cuts == 1


@pytest.mark.parametrize("lasting", [False, True])
def test_a_partition(tmp_path, protocol, lasting):
    timeout_s = TIMEOUT_S if lasting else 6
    with Deployment(
        tmp_path, protocol=protocol, timeout_s=timeout_s, topology="star"
    ) as federation:
        # area3 talks to area1 alone, through one proxy each way.
        way_in = federation.enter_context(Proxy(federation.ports["area3"]))
        way_out = federation.enter_context(Proxy(federation.ports["area1"]))
        federation.advertise("area3", way_in.port)
        federation.advertise("area1", way_out.port)
        federation.start_all(area3=("solve", faults.freeze))
        moment = federation.agents["area3"].struck_at()
        way_in.partition(), way_out.partition()
        resume(federation.agents["area3"])
        if lasting:
            for name in federation.members:
                federation.agents[name].finish(expect=4)
            summary = federation.summary("area3")
            assert summary.error.iso == "area1"
            assert summary.started + summary.seconds - moment < TIMEOUT_S + SLACK_S
            assert not federation.result_files()
        else:
            time.sleep(0.5)
            way_in.heal(), way_out.heal()
            assert_right_answer(federation)


def resume(agent):
    wait_until(lambda: psutil.Process(agent.pid).status() == psutil.STATUS_STOPPED)
    os.kill(agent.pid, signal.SIGCONT)


@pytest.mark.parametrize("step", ["solve", "write"])
def test_one_full_disk_leaves_no_result_anywhere(tmp_path, protocol, step):
    with Deployment(tmp_path, protocol=protocol) as federation:
        federation.start_all(area3=(step, faults.fill_disk))
        assert re.search("Cannot write .*: File too large", federation.agents["area3"].finish(4))
        assert_others_name(federation, "area3")
        assert not federation.result_files()
        assert "too large" not in federation.agents["area2"].output


def test_a_port_in_use(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol) as federation:
        port = federation.ports["area1"]
        federation.enter_context(socket.create_server(("127.0.0.1", port)))
        assert f"127.0.0.1:{port}: it is in use" in federation.start("area1").finish(expect=4)


def test_another_federation_file_is_refused_by_key(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol, timeout_s=6) as federation:
        text = federation.public_file.read_text()
        other = tmp_path / "other.yaml"
        other.write_text(text.replace("state: 0.05", "state: 0.1").replace("[0.4,", "[0.5,"))
        federation.start("area2")
        federation.start("area3", "--federation", other)
        for name in ("area2", "area3"):
            error = federation.agents[name].finish(expect=4).partition("Error:")[2]
            assert "risk.state" in error and "wind.farms.forecast" in error
            assert "periods" not in error


def test_layout_and_comments_of_the_federation_file_may_differ(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol) as federation:
        text = federation.public_file.read_text().replace("0.0001", "1e-4") + "# Ours.\n"
        (tmp_path / "ours.yaml").write_text(text, "utf-16", newline="\r\n")
        federation.start("area3", "--federation", tmp_path / "ours.yaml")
        federation.start_all()
        assert_right_answer(federation)


def test_a_tie_line_that_differs_is_named_and_its_value_stays_with_its_ends(tmp_path, protocol):
    with Deployment(tmp_path, protocol=protocol) as federation:
        path = tmp_path / "area1/region.json"
        tie = '"from_bus": 6, "to_bus": 10, "x_pu": 0.56'  # To area3.
        assert tie in path.read_text()
        path.write_text(path.read_text().replace(tie, f"{tie}789"))
        federation.start_all()
        outputs = {name: agent.finish(expect=4) for name, agent in federation.agents.items()}
        assert all("tie line's reactance" in output for output in outputs.values())
        assert "0.56789" in outputs["area1"] + outputs["area3"]
        assert "0.56789" not in outputs["area2"] + repr(federation.summary("area2"))


def _stranger(federation, text, folder):
    """area2, with a key that the federation does not know."""
    (folder / "federation.yaml").write_text(text)
    enrol("area2", None, folder / "secret.key", folder / "federation.yaml")
    return "area2", "its key is no member's"


def _wrong_key(federation, text, folder):
    """area2, with a wrong public key for area1."""
    (folder / "federation.yaml").write_text(text)
    enrol("area1", None, folder / "wrong.key", folder / "federation.yaml")
    shutil.copy(federation.folder / "area2/secret.key", folder)
    return "area2", "wrong public key for area1"


def _not_a_neighbour(federation, text, folder):
    (folder / "federation.yaml").write_text(text.replace("[area2, area3]", "[area1, area3]"))
    shutil.copy(federation.folder / "area3/secret.key", folder)
    return "area3", "area3's, which is not a neighbour"


def _under_another_name(federation, text, folder):
    """A neighbour, area2, that says it is area3."""
    two, three = (
        key_text(read_keys(federation.folder / name / "secret.key").public)
        for name in ("area2", "area3")
    )
    text = text.replace(two, "?").replace(three, two).replace("?", three)
    (folder / "federation.yaml").write_text(text.replace("[area2, area3]", "[area1, area3]"))
    shutil.copy(federation.folder / "area2/secret.key", folder)
    return "area3", "area2"


@pytest.mark.parametrize("disguise", [_stranger, _wrong_key, _not_a_neighbour, _under_another_name])
def test_an_intruder_is_refused_and_logged_and_the_run_goes_on(tmp_path, protocol, disguise):
    with Deployment(tmp_path / "federation", protocol=protocol, timeout_s=6) as federation:
        name, reason = disguise(federation, federation.public_file.read_text(), tmp_path)
        shutil.copy(federation.folder / name / "region.json", tmp_path)
        target = federation.start("area1", "--quiet")
        intruder = Command("agent", "--bind", f"127.0.0.1:{free_port()}", cwd=tmp_path)
        try:
            target.wait_for("Refused")
        finally:
            intruder.close()
        federation.start_all()
        assert_right_answer(federation)
        own = federation.folder / "area1/run"
        assert any(reason in refusal.reason for refusal in read_refusals(own))
        assert reason in faults.quickly("logs", own, cwd=tmp_path)
        assert {message.peer for message in read_messages(own)} == {"area2"}


@under_each_protocol
def test_infeasibility_ends_every_agent_alike(tmp_path, protocol):
    limits = {"ratings_mw": {34: 1}}  # The only line to the load at bus 26, in area3.
    with Deployment(tmp_path, protocol=protocol, limits=limits) as federation:
        federation.start_all()
        outputs = {name: agent.finish(expect=3) for name, agent in federation.agents.items()}
        assert re.search(r"branch 34.* short by about 2\.15 MW in period 2", outputs["area3"])
        for name in ("area1", "area2"):
            summary = open_run_folder(tmp_path / name / "run").summary
            assert summary.status == "infeasible"
            assert "branch 34" not in outputs[name] + repr(summary)
        assert not federation.result_files()
