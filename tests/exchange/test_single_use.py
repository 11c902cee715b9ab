"""No key, pad or nonce serves twice."""

import threading
from collections import Counter, defaultdict

import numpy as np
import pytest

from ccopf_agents.exchange import key_stream, pairwise
from ccopf_agents.exchange.courier import Courier
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.pairwise import KeyReuseError
from ccopf_agents.exchange.secure_sum import SecureSum
from ccopf_agents.protocols.secure_sum.blinded import BlindedPool
from ccopf_agents.protocols.secure_sum.roles import Roles
from tests.exchange.test_blinding import FAR_APART, assert_uniform, study_of
from tests.exchange.test_secure_sum import with_sums
from tests.support.federation import solve_in_memory

TRIANGLE = Graph("abc", ["ab", "bc", "ca"])
USES = {
    "sum": lambda sums: SecureSum(sums.peers, sums.keys, "b"),
    "pool": lambda sums: BlindedPool(sums, Roles(*"abc")),
    "courier": lambda sums: Courier(sums.peers, sums.keys, "a", "c"),
    "seal": lambda sums: sums.keys.seal(sums.peers.neighbours[0], "ties", b"text"),
    "seed": lambda sums: sums.keys.seeded_stream(bytes(32)),
}


@pytest.mark.parametrize("kind", USES)
def test_a_second_use_is_an_error(kind):
    def work(sums, _):
        if kind != "sum":  # `sums` is the first of those.
            USES[kind](sums)
        if sums.peers.name == "a":
            with pytest.raises(KeyReuseError):
                USES[kind](sums)

    with_sums(TRIANGLE, work)


def test_another_purpose_peer_or_direction_has_another_key():
    def work(sums, _):
        Courier(sums.peers, sums.keys, "a", "c")
        Courier(sums.peers, sums.keys, "c", "a")
        pairs = [(peer, purpose) for peer in sums.peers.neighbours for purpose in "xy"]
        return [int(sums.keys.stream(*pair).take(1)[0]) for pair in pairs]

    first_words = Counter(word for words in with_sums(TRIANGLE, work) for word in words)
    assert list(first_words.values()) == [2] * 6


class Ciphers:
    """Notes each use of a cipher, below all of our own code."""

    def __init__(self, monkeypatch):
        self.streams = defaultdict(list)
        """For each key and first counter, and each ISO that started there: what it drew."""
        self.seals = Counter()
        cipher, sealer, notes = key_stream.Cipher, pairwise.ChaCha20Poly1305, self

        class Stream:
            def __init__(self, algorithm, mode):
                self.real, self.drawn = cipher(algorithm, mode).encryptor(), []
                notes.streams[algorithm.key, mode.nonce].append((threading.get_ident(), self.drawn))

            def encryptor(self):
                return self

            def update(self, plain):
                text = self.real.update(plain)
                self.drawn.append(np.frombuffer(text, "<u8") ^ np.frombuffer(plain, "<u8"))
                return text

        class Sealer:
            def __init__(self, key):
                self.key, self.decrypt = key, sealer(key).decrypt

            def encrypt(self, nonce, *rest):
                notes.seals[self.key, nonce] += 1
                return sealer(self.key).encrypt(nonce, *rest)

        monkeypatch.setattr(key_stream, "Cipher", Stream)
        monkeypatch.setattr(pairwise, "ChaCha20Poly1305", Sealer)


@pytest.mark.parametrize("keys", [{"protocol": "te"}, {"roles": FAR_APART[1]}])
def test_a_whole_run_repeats_no_pad_and_no_nonce(keys, monkeypatch):
    ciphers = Ciphers(monkeypatch)
    solve_in_memory(study_of(), **keys)
    assert set(ciphers.seals.values()) == {1}
    assert not {key for key, _ in ciphers.seals} & {key for key, _ in ciphers.streams}
    words = []
    for users in ciphers.streams.values():
        # One end puts a pad on, and the other takes it off.
        assert len(users) == len(dict(users)) <= 2
        words += max((drawn for _, drawn in users), key=len)
    words = np.concatenate(words)
    assert len(np.unique(words)) == len(words) > 10_000
    assert_uniform([words])
