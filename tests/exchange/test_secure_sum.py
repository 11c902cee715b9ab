from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from ccopf_agents.errors import FederationError, PeerError
from ccopf_agents.exchange import fixed_point
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.exchange.pairwise import PairwiseKeys, StaticKeys
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.relay import relay
from ccopf_agents.exchange.secure_sum import SecureSum
from tests.support.random_study import random_graph

LINE = Graph("abcde", ["ab", "bc", "cd", "de"])


def with_sums(graph, work, transcript=None):
    def agent(channel):
        peers = Peers(channel, graph)
        keys = PairwiseKeys(peers.name, peers.members, channel.run_id, None)
        public = relay(peers, "keys", {"key": np.frombuffer(keys.public_key, np.uint8)})
        keys.agree({name: arrays["key"].tobytes() for name, arrays in public.items()})
        return work(SecureSum(peers, keys, graph.central_tree.root), peers.index)

    return list(run_in_threads(graph, agent, transcript).values())


def partial_sums(transcript):
    return [m for m in transcript if any(a.dtype == np.uint64 for a in m.arrays.values())]


def assert_uniform(words):
    """Each of a number's 16 bytes. Fresh keys make this random: it fails once in 10⁷ runs."""
    for position in np.ascontiguousarray(words.T).view(np.uint8).T:
        assert chisquare(np.bincount(position, minlength=256)).pvalue > 1e-10


@given(st.lists(st.floats(-1e17, 1e17), min_size=1, max_size=32))
@settings(max_examples=300)
def test_fixed_point_sums_are_exact(values):
    total = np.zeros((2, 1), dtype=np.uint64)
    for value in values:
        fixed_point.add_to(total, fixed_point.encode(np.array([value]), 32))
    exact = float(sum(map(Fraction, values)))
    assert fixed_point.decode(total)[0] == pytest.approx(exact, rel=3e-16, abs=len(values) * 6e-17)
    for value in values:
        fixed_point.subtract_from(total, fixed_point.encode(np.array([value]), 32))
    assert not total.any()


def test_small_numbers_keep_their_digits_beside_large_ones():
    [total, *_] = with_sums(
        LINE, lambda sums, n: sums.total("test", {"x": np.array([1e12, -1e12, -1e-12, 0, 0][n])})
    )
    assert total["x"] == pytest.approx(-1e-12, rel=1e-7)


@pytest.mark.parametrize("value", [1e18, -1e18, 1e300, np.inf, np.nan])
def test_a_value_out_of_range_is_an_error_and_is_not_sent(value):
    transcript = []
    with pytest.raises(FederationError, match="range of the secure sum"):
        with_sums(LINE, lambda sums, _: sums.total("test", {"x": np.array(value)}), transcript)
    assert not partial_sums(transcript)


@given(st.integers(1, 9), st.integers(0, 10**6), st.sampled_from([0, 3, 10_000]))
@settings(max_examples=20)
def test_everyone_gets_the_total_on_any_graph(count, seed, size):
    rng = np.random.default_rng(seed)
    values, flags = rng.normal(0, 1e3, (count, size)), rng.random((count, 6)) < 0.2
    totals = with_sums(
        random_graph(count, rng), lambda sums, n: sums.total("t", {"x": values[n], "f": flags[n]})
    )
    for total in totals:
        assert np.array_equal(total["x"], totals[0]["x"])
        np.testing.assert_allclose(total["x"], values.sum(axis=0), atol=1e-11)
        assert np.array_equal(total["f"], flags.any(axis=0))


def test_partial_sums_are_uniform_noise_that_never_repeats():
    def twice(sums, _):
        return [sums.total("test", {"x": np.full(10_000, 7.0)}) for _ in range(2)]

    transcript = []
    for _ in range(2):
        with_sums(LINE, twice, transcript)
    sent = [message.arrays["x"] for message in partial_sums(transcript)]
    assert len(sent) == 2 * 2 * 4
    for words in sent:
        assert_uniform(words)
    assert len(np.unique(np.concatenate(sent))) == 2 * 10_000 * len(sent)


def test_what_an_iso_adds_between_its_two_neighbours_is_noise():
    transcript = []
    with_sums(LINE, lambda sums, _: sums.total("test", {"x": np.zeros(10_000)}), transcript)
    sent = {message.sender: message.arrays["x"].copy() for message in partial_sums(transcript)}
    fixed_point.subtract_from(sent["b"], sent["a"])
    assert_uniform(sent["b"])


def test_an_addressed_sum_is_noise_to_all_but_its_owner():
    values, transcript = np.random.default_rng(0).normal(size=(5, 10, 2000)), []
    rows = {name: slice(2 * n, 2 * n + 2) for n, name in enumerate(LINE.members)}
    totals = with_sums(
        LINE,
        lambda sums, n: sums.addressed("test", "x", values[n], rows),
        transcript,
    )
    np.testing.assert_allclose(np.vstack(totals), values.sum(axis=0), atol=1e-14)
    depth = LINE.central_tree.depth
    down = [m for m in partial_sums(transcript) if depth[m.receiver] > depth[m.sender]]
    # The root is in the middle, and a branch gets only the rows of its own members.
    members = {m.receiver: m.arrays["x"].shape[1] // 4000 for m in down}
    assert members == {"a": 1, "b": 2, "d": 2, "e": 1}
    for message in down:
        for owners_part in np.split(message.arrays["x"], 3 - depth[message.receiver], axis=1):
            assert_uniform(owners_part)


def test_a_relay_that_swaps_fresh_keys_cannot_unseal_under_static_keys():
    from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

    secrets = {name: X25519PrivateKey.generate() for name in "abc"}
    public = {name: key.public_key().public_bytes_raw() for name, key in secrets.items()}

    def keys_of(name, secret_of):
        static = StaticKeys(secrets[secret_of].private_bytes_raw(), public)
        return PairwiseKeys(name, "abc", b"run", static)

    def unsealed_by(receiver):
        sender = keys_of("a", "a")
        sender.agree({"c": receiver.public_key})
        receiver.agree({"a": sender.public_key})
        return receiver.unseal("a", "ties", sender.seal("c", "ties", b"text"))

    assert unsealed_by(keys_of("c", "c")) == b"text"
    with pytest.raises(PeerError, match="changed on the way"):
        unsealed_by(keys_of("c", secret_of="b"))
