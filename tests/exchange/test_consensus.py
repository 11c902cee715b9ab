import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.exchange.consensus import Consensus
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.relay import relay, relay_on_tree
from ccopf_agents.exchange.schedule import TOLERANCE, ConsensusRounds
from tests.support.random_study import random_graph


def ring(count):
    names = [str(n) for n in range(count)]
    return Graph(names, zip(names, names[1:] + names[:1], strict=True))


def consensus(peers, fixed):
    return Consensus(peers, ConsensusRounds(peers.graph), TOLERANCE if fixed else None)


@pytest.mark.parametrize(("count", "exact"), [(9, 4), (32, 16)])
def test_rounds_on_a_ring(count, exact):
    schedule = ConsensusRounds(ring(count))
    assert len(schedule.finite) == exact
    fixed = schedule.fixed(1e-10)
    assert schedule.error(fixed) <= 1e-10 < schedule.error(fixed[: int(0.85 * len(fixed))])


@given(st.integers(1, 64), st.integers(0, 10**6))
@settings(max_examples=60)
def test_the_schedule_is_exact_on_any_connected_graph(count, seed):
    schedule = ConsensusRounds(random_graph(count, np.random.default_rng(seed)))
    assert schedule.error(schedule.finite) <= TOLERANCE


@pytest.mark.parametrize("sharing", ["aac", "aac-fixed", relay, relay_on_tree])
@given(count=st.integers(1, 9), seed=st.integers(0, 10**6))
@settings(max_examples=12)
def test_everyone_gets_every_block(sharing, count, seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(count, rng)
    blocks = {
        name: {"a": rng.normal(size=(rng.integers(3), 2)), "b": np.array(rng.normal(0, 1e6))}
        for name in graph.members
    }
    shapes = {name: {k: a.shape for k, a in block.items()} for name, block in blocks.items()}

    def agent(channel):
        peers, own = Peers(channel, graph), blocks[channel.name]
        if callable(sharing):
            return sharing(peers, "test", own, shapes)
        return consensus(peers, fixed=sharing == "aac-fixed").share("test", own, shapes)

    for received in run_in_threads(graph, agent).values():
        assert list(received) == list(graph.members)
        for name, block in blocks.items():
            for kind, array in block.items():
                np.testing.assert_allclose(received[name][kind], array, rtol=2e-11)


@pytest.mark.parametrize("share", [relay, relay_on_tree])
def test_relay_sends_each_block_to_each_member_once(share):
    graph, transcript = random_graph(8, np.random.default_rng(3)), []
    run_in_threads(graph, lambda c: share(Peers(c, graph), "test", {"a": np.ones(5)}), transcript)
    assert sum(message.arrays["a"].size for message in transcript) == 8 * 7 * 5
    assert share is relay or len(transcript) == 2 * 7


def private_sums(graph, addends, sigma, gamma, fixed=False, transcript=None):
    def agent(channel):
        peers = Peers(channel, graph)
        own, rng = {"load": addends[peers.index]}, np.random.default_rng(peers.index)
        return consensus(peers, fixed=fixed).private_sum("test", own, {"load": sigma}, gamma, rng)

    return [totals["load"] for totals in run_in_threads(graph, agent, transcript).values()]


@given(st.integers(1, 8), st.integers(0, 10**6), st.sampled_from([0, 0.1, 0.4, 0.7]), st.booleans())
@settings(max_examples=20)
def test_the_noise_of_a_private_sum_dies_out(count, seed, gamma, fixed):
    rng = np.random.default_rng(seed)
    addends = rng.uniform(0, 1000, (count, 3))
    for total in private_sums(random_graph(count, rng), addends, 5e5, gamma, fixed):
        assert total == pytest.approx(addends.sum(axis=0), abs=1e-8)


def test_the_first_message_of_a_private_sum_carries_the_papers_noise():
    transcript = []
    private_sums(ring(3), np.full((3, 2000), 1000.0), 2.0, 0.4, transcript=transcript)
    noise = transcript[0].arrays["load"] - 1000
    assert (noise.min(), noise.max()) == pytest.approx((-0.4, 0.4), abs=0.01)
