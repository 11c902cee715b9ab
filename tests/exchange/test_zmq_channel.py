"""Runs that go well, and runs that cannot start."""

import hashlib
import socket
import stat
import time
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from ccopf_agents.errors import FederationError, InputError, PeerError
from ccopf_agents.exchange.channel import Spec
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.message_log import LOG_NAME, read_messages, read_refusals
from ccopf_agents.exchange.recording import RECORD_NAME, read_payloads
from ccopf_agents.exchange.zeromq import roll
from ccopf_agents.exchange.zeromq.channel import ZmqChannel
from ccopf_agents.exchange.zeromq.settings import Hooks
from tests.support.channels import (
    PATIENCE_S,
    Testbed,
    idle,
    key_pair,
    line,
    ring,
    swap,
    wait_until,
)


def traffic(bed, name, direction, peer):
    return [
        (entry.phase, entry.round, entry.bytes, entry.arrays, entry.digest)
        for entry in read_messages(bed.folder / name)
        if (entry.direction, entry.peer) == (direction, peer)
    ]


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_every_message_is_delivered_logged_and_counted(transport):
    graph = ring("ABCDE")
    with Testbed(graph, transport) as bed:
        agents = bed.threads(lambda channel: swap(channel, graph.neighbours[channel.name], 20))
        assert len({agent.result(PATIENCE_S) for agent in agents.values()}) == 1
        for name, agent in agents.items():
            log = list(read_messages(bed.folder / name))
            assert {entry.peer for entry in log} == set(graph.neighbours[name])
            for peer in graph.neighbours[name]:
                assert traffic(bed, name, "sent", peer) == traffic(bed, peer, "received", name)
            steps = agent.channel.steps
            assert list(steps) == ["handshake", "swap", "goodbye"]
            assert steps["swap"].rounds == 20
            for step, stats in steps.items():
                assert stats.seconds > 0
                assert [stats.bytes_sent, stats.bytes_received] == [
                    sum(
                        entry.bytes for entry in log if (entry.step, entry.direction) == (step, way)
                    )
                    for way in ("sent", "received")
                ]
            assert [path.name for path in (bed.folder / name).iterdir()] == [LOG_NAME]


def test_each_run_has_a_fresh_id():
    run_ids = set()
    for _ in range(2):
        with Testbed(line("AB")) as bed:
            agents = bed.threads(lambda channel: channel.run_id)
            run_ids |= {agent.result(PATIENCE_S) for agent in agents.values()}
    assert len(run_ids) == 2


def test_one_iso_alone_needs_no_address():
    with Testbed(Graph(["A"], [])) as bed:
        agent = bed.thread("A", partial(swap, neighbours=[]), bind="")
        assert agent.result(PATIENCE_S) != bytes(16).hex()
        assert list(read_messages(bed.folder / "A")) == []


@pytest.mark.parametrize("count", [0, 100, 20_000, 50_000])
@pytest.mark.parametrize("names", ["xe", "ex"])
def test_an_empty_array_may_stand_anywhere_in_a_message_of_any_size(count, names):
    """The message is one piece, several that would fit one chunk, or several chunks."""
    arrays = {name: np.arange(count * (name == "x"), dtype=float) for name in names}
    expected = {name: Spec(array.shape) for name, array in arrays.items()}

    def script(channel):
        channel.begin_step("share")
        if channel.name == "A":
            return [channel.send(["B"], "share", number, arrays) for number in range(2)]
        return [channel.receive("A", "share", number, expected) for number in range(2)]

    with Testbed(line("AB")) as bed:
        results = {name: agent.result(PATIENCE_S) for name, agent in bed.threads(script).items()}
    for received in results["B"]:
        np.testing.assert_equal(received, arrays)


def test_a_large_message_is_recorded_once_and_safe_from_its_sender():
    original = np.random.default_rng(0).random((700, 1001))
    expected = {"x": Spec((1001, None)), "flag": Spec((3,), "uint8")}

    def script(channel):
        channel.begin_step("share")
        if channel.name != "B":
            return channel.receive("B", "share", 0, expected)
        arrays = {"flag": np.ones(3, np.uint8), "x": original.T.copy()}
        channel.send(["A", "C"], "share", 0, arrays)
        arrays["x"][:] = 0
        return channel.keep("opened", 7, {"total": np.array(2.5)})

    with Testbed(line("ABC")) as bed:
        results = {n: a.result(PATIENCE_S) for n, a in bed.threads(script, record=True).items()}
        for name in "AC":
            assert np.array_equal(results[name]["x"], original.T)
            assert not results[name]["x"].flags.writeable
        sent, kept = [p for p in read_payloads(bed.folder / "B") if p.step == "share"]
        (received,) = [p for p in read_payloads(bed.folder / "A") if p.step == "share"]
        assert (sent.direction, sent.peers, received.peers) == ("sent", ("A", "C"), ("B",))
        assert np.array_equal(received.arrays()["x"], original.T)
        assert (kept.direction, kept.round, kept.arrays()["total"]) == ("kept", 7, 2.5)
        log = list(read_messages(bed.folder / "B"))
        assert "opened" not in {entry.phase for entry in log}
        stored = sent.path.read_bytes()[sent.offset :][: sent.bytes]
        assert {e.digest for e in log if e.phase == "share"} == {hashlib.sha256(stored).hexdigest()}
        for name in (LOG_NAME, RECORD_NAME):
            assert stat.S_IMODE((bed.folder / "B" / name).stat().st_mode) == 0o600


def test_only_neighbours_can_be_addressed():
    with Testbed(line("ABC")) as bed:
        agent = bed.thread("A", lambda channel: channel.send(["B", "C"], "news", 0, {}))
        others = [bed.thread(name, idle) for name in "BC"]
        assert isinstance(agent.exception(PATIENCE_S), ValueError)
        assert [other.exception(PATIENCE_S).peer for other in others] == ["A", "A"]


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_members_that_start_late_are_named_and_awaited_past_the_time_out(transport):
    with Testbed(line("ABC"), transport, timeout_s=1.5) as bed:
        early = [bed.process(name, idle) for name in "AB"]
        for agent in early:
            wait_until(lambda agent=agent: ["C"] in agent.events("waiting"))
        time.sleep(bed.timeout_s)
        assert bed.thread("C", idle).result(PATIENCE_S) is None
        assert [agent.result() for agent in early] == [None, None]


def test_a_member_that_never_starts_is_named_by_all():
    with Testbed(line("ABC"), timeout_s=3) as bed:
        agents = [bed.thread("A", idle), bed.thread("B", idle, startup_s=0.5)]
        for agent in agents:
            error = agent.exception(PATIENCE_S)
            assert error.peer == "C"
            assert "C did not join within 0.5 s" in str(error)


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_different_federation_file_is_named_to_all(transport):
    with Testbed(line("ABC"), transport, timeout_s=3) as bed:
        waiting = []
        agents = [bed.thread("A", idle, Hooks(on_waiting=waiting.append)), bed.thread("B", idle)]
        wait_until(lambda: ("C",) in waiting)
        agents.append(bed.thread("C", idle, fields={"periods": "24", "wind": "gale", "seed": "1"}))
        errors = [agent.exception(PATIENCE_S) for agent in agents]
        assert [error.peer for error in errors] == ["C", "C", "B"]
        assert all("differ in wind, seed" in str(error) for error in errors)


@pytest.mark.parametrize(("odd_one", "order"), [("C", "BAC"), ("B", "BAC"), ("A", "ACB")])
def test_another_topology_is_named_to_all(odd_one, order):
    """The odd one has no link in common with the others, or one."""
    with Testbed(line("ABC"), "tcp", timeout_s=6) as bed:
        other = {"graph": Graph("ABC", pairwise(order)), "fields": {"topology": order}}
        same = {"fields": {"topology": "ABC"}}
        agents = [bed.thread(name, idle, **other if name == odd_one else same) for name in "ABC"]
        for name, agent in zip("ABC", agents, strict=True):
            assert "differ in topology" in str(agent.exception(PATIENCE_S))
            assert not any("public key" in r.reason for r in read_refusals(bed.folder / name))


@pytest.mark.slow
def test_a_caller_with_another_topology_is_named_even_by_those_that_start_after_it_left():
    with Testbed(line("ABC"), "tcp", timeout_s=3) as bed:
        first = bed.thread("A", idle)
        caller = bed.thread("C", idle, graph=line("BAC"))
        assert "files of A and C differ in topology" in str(caller.exception(PATIENCE_S))
        for agent in (bed.thread("B", idle), first):
            assert "files of C and A differ in topology" in str(agent.exception(PATIENCE_S))


def test_a_different_wire_version_is_named(monkeypatch):
    hello = roll.Roll.hello

    def newer_to_a(self, peer, route):
        greeting = hello(self, peer, route)
        return greeting._replace(wire_version=9) if peer == "A" else greeting

    monkeypatch.setattr(roll.Roll, "hello", newer_to_a)
    with Testbed(line("AB")) as bed:
        for agent in bed.threads(idle).values():
            error = agent.exception(PATIENCE_S)
            assert isinstance(error, PeerError)
            assert "B speaks wire version 9 and A 4" in str(error)


def test_a_false_start_leaves_the_others_waiting():
    with Testbed(line("AB"), "tcp") as bed:
        patient = bed.thread("A", idle)
        with socket.create_server(("127.0.0.1", bed.ports["B"])):
            error = bed.thread("B", idle).exception(PATIENCE_S)
        assert isinstance(error, FederationError)
        assert f"{bed.addresses['B']}: it is in use" in str(error)
        log = bed.folder / "B" / LOG_NAME
        log.touch(exist_ok=False)
        assert isinstance(bed.thread("B", idle).exception(PATIENCE_S), InputError)
        log.unlink()
        bed.thread("B", idle, bind=f"tcp://localhost:{bed.ports['B']}").result(PATIENCE_S)
        patient.result(PATIENCE_S)


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"secret_key": None}, "always encrypted"),
        ({"secret_key": key_pair()[1]}, "does not belong"),
        ({"public_keys": {"A": bytes(32)}}, "B has no public key"),
        ({"public_keys": {"A": bytes(32), "B": bytes(32)}}, "same public key"),
        ({"addresses": {}}, "B has no address"),
        ({"addresses": {"B": "tcp://127.0.0.1:65536"}}, "address of B"),
        ({"addresses": {"B": "127.0.0.1:5000"}}, "address of B"),
        ({"bind": "ipc://a"}, "address of B"),  # It would be TCP without encryption.
        ({"bind": "ipc://" + "a" * 200}, "shorter path"),
    ],
)
def test_bad_settings_are_refused(changes, error):
    with (
        Testbed(line("AB"), "tcp") as bed,
        pytest.raises(InputError, match=error),
        ZmqChannel(bed.settings("A", **changes)),
    ):
        pass
