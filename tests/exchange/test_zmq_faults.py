"""Agents and links that fail, and those that only seem to."""

import errno
import os
import resource
import signal
import time
from functools import partial

import pytest

from ccopf_agents.errors import FederationError, SolverError
from tests.support.channels import (
    PATIENCE_S,
    Testbed,
    compute,
    hold_interpreter,
    idle,
    line,
    listen,
    ring,
    swap,
    wait_until,
)

TIMEOUT_S = 2.0
# For a loaded machine. The exact deadline is tested on a simulated clock in test_link.py.
SLACK_S = 1.5


@pytest.mark.parametrize(("transport", "blow"), [("ipc", signal.SIGKILL), ("tcp", signal.SIGSTOP)])
def test_a_lost_agent_is_named_by_every_other(transport, blow):
    with Testbed(line("ABCDE"), transport, TIMEOUT_S) as bed:
        victim = bed.process("A", compute)
        # B waits for another agent, C is computing, and E has reached the goodbye.
        scripts = {"B": partial(listen, peer="C"), "C": compute, "D": partial(listen, peer="C")}
        others = [bed.process(name, script) for name, script in {**scripts, "E": idle}.items()]
        victim.await_step("compute")
        others[-1].await_step("goodbye")
        victim.process.send_signal(blow)
        struck = time.time()
        for other in others:
            culprit, text, when = other.error()
            assert culprit == "A"
            assert "A was lost" in text
            assert when - struck < TIMEOUT_S + SLACK_S


@pytest.mark.slow
def test_an_agent_that_holds_the_interpreter_is_alive_even_through_a_cut():
    length = 400_000
    with Testbed(line("AB"), "tcp", TIMEOUT_S) as bed:
        proxies = [bed.behind_proxy(name) for name in "AB"]
        then = partial(swap, neighbours=["A"], length=length)
        busy = bed.process("B", partial(hold_interpreter, seconds=4, then=then))
        other = bed.process("A", partial(swap, neighbours=["B"], length=length))
        busy.await_step("hold")
        for proxy in proxies:
            proxy.cut_after(1)
        assert busy.result() == other.result()
        assert [proxy.cuts for proxy in proxies] == [1, 1]


def test_cuts_in_the_middle_of_messages_cost_nothing():
    with Testbed(line("AB"), "tcp", TIMEOUT_S) as bed:
        proxies = [bed.behind_proxy(name, delay_s=0.005) for name in "AB"]
        proxies[0].cut_after(300_000)
        proxies[1].cut_after(1_500_000)
        agents = [
            bed.process(name, partial(swap, neighbours=[peer], length=100_000))
            for name, peer in ["AB", "BA"]
        ]
        assert agents[0].result() == agents[1].result()
        assert [proxy.cuts for proxy in proxies] == [1, 1]


@pytest.mark.parametrize("offset", range(100, 1700, 200))
def test_a_cut_during_the_handshake_or_the_goodbye_costs_nothing(offset):
    with Testbed(line("AB"), "tcp", TIMEOUT_S) as bed:
        for name in "AB":
            bed.behind_proxy(name).cut_after(offset)
        agents = bed.threads(lambda channel: swap(channel, bed.graph.neighbours[channel.name], 1))
        assert agents["A"].result(PATIENCE_S) == agents["B"].result(PATIENCE_S)


def test_a_partition_that_ends_in_time_costs_nothing():
    with Testbed(line("AB"), "tcp", timeout_s=4) as bed:
        proxies = [bed.behind_proxy(name) for name in "AB"]

        def script(channel):
            for proxy in proxies:
                proxy.partition()
            return swap(channel, ["A"])

        agents = [bed.thread("A", partial(swap, neighbours=["B"])), bed.thread("B", script)]
        wait_until(lambda: "swap" in agents[1].channel.steps)
        time.sleep(1.6)  # Long enough for heartbeats to drop both connections.
        assert not agents[0].done()
        for proxy in proxies:
            proxy.heal()
        assert agents[0].result(PATIENCE_S) == agents[1].result(PATIENCE_S)


def test_a_lasting_partition_names_the_agent_beyond_it():
    with Testbed(line("ABC"), "tcp", TIMEOUT_S) as bed:
        direct = dict(bed.addresses)
        proxies = [bed.behind_proxy(name) for name in "BC"]
        agents = [
            bed.thread("A", partial(listen, peer="B"), addresses=direct),
            bed.thread("B", partial(listen, peer="A")),
            bed.thread("C", partial(listen, peer="B")),
        ]
        wait_until(lambda: all("listen" in agent.channel.steps for agent in agents))
        for proxy in proxies:
            proxy.partition()
        assert [agent.exception(PATIENCE_S).peer for agent in agents] == ["C", "C", "B"]


def test_an_agent_that_can_no_longer_be_reached_blames_itself():
    with Testbed(ring("ABC"), "tcp", TIMEOUT_S) as bed:
        proxy = bed.behind_proxy("C")
        agents = [bed.thread(name, partial(listen, peer=peer)) for name, peer in ["AB", "BC", "CA"]]
        wait_until(lambda: all("listen" in agent.channel.steps for agent in agents))
        proxy.partition()
        errors = [agent.exception(PATIENCE_S) for agent in agents]
        assert [error.peer for error in errors[:2]] == ["C", "C"]
        assert "C could not be reached" in str(errors[2])


@pytest.mark.parametrize(
    ("error", "told"),
    [
        (SolverError("cost 17.25"), "its solver failed"),
        (FederationError("cost 17.25"), "it failed"),
        (ZeroDivisionError("cost 17.25"), "it failed"),
        (KeyboardInterrupt(), "it was stopped"),
    ],
)
def test_the_others_learn_only_the_public_reason_and_none_finishes(error, told):
    def fail(channel):
        wait_until(lambda: all("goodbye" in agent.channel.steps for agent in others))
        raise error

    with Testbed(ring("ABCDE")) as bed:
        others = [bed.thread(name, idle) for name in "ABCE"]
        assert bed.thread("D", fail).exception(PATIENCE_S) is error
        for agent in others:
            assert str(agent.exception(PATIENCE_S)) == f"D ended the run: {told}."


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_log_that_cannot_grow_ends_the_run_clearly():
    with Testbed(line("AB")) as bed:
        full = bed.process("A", partial(swap, neighbours=["B"], rounds=100))
        full.await_step("handshake")
        resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (3000, 3000))
        other = bed.thread("B", partial(swap, neighbours=["A"], rounds=100))
        assert f"messages.jsonl: {os.strerror(errno.EFBIG)}" in full.error()[1]
        assert str(other.exception(PATIENCE_S)) == "A ended the run: it could not write its log."
