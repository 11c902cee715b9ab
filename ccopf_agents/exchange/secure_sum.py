"""Sums in which no addend can be seen. Every pair of ISOs shares a mask for them."""

import os
from collections.abc import Callable, Mapping
from itertools import accumulate

import numpy as np

from ccopf_agents.exchange.channel import Arrays, Spec
from ccopf_agents.exchange.fixed_point import Words, add_to, decode, encode, subtract_from
from ccopf_agents.exchange.key_stream import KeyStream
from ccopf_agents.exchange.masked_tree import MaskedTree
from ccopf_agents.exchange.pairwise import PairwiseKeys
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.model.arrays import Floats


class SecureSum:
    """Totals open at `root`, which sends back what all need."""

    def __init__(self, peers: Peers, keys: PairwiseKeys, root: str) -> None:
        self.peers, self.keys, self.tree = peers, keys, peers.graph.trees[root]
        self._parent = self.tree.parent.get(peers.name)
        self._children = self.tree.children(peers.name)
        self._masked = MaskedTree(peers, keys, "sum masks", self.tree, reach=len(peers.members))
        self._private = KeyStream(os.urandom(32))

    def combine(
        self,
        phase: str,
        shares: Arrays,
        decide: Callable[[Arrays], Arrays],
        answer: Mapping[str, tuple[int, ...]],
    ) -> Arrays:
        """Add everyone's `shares`, and give everyone what the root's `decide` makes of that.

        Booleans are combined by "or": true counts as a random number, which hides how many are.
        """
        summed = self._masked.gather(phase, self._encoded(shares)) if shares else {}
        told = decide(self.opened(phase, summed, shares)) if self._parent is None else {}
        return self.tell(phase, told, answer)

    def masked(self, shares: Arrays) -> dict[str, Words]:
        """The own addends, for the caller to add up along the tree and have `opened`."""
        return self._masked.masked(self._encoded(shares))

    def opened(self, phase: str, summed: Mapping[str, Words], shares: Arrays) -> Arrays:
        """At the root: the totals, from everyone's masked addends."""
        totals = {kind: _decode(words, shares[kind]) for kind, words in summed.items()}
        if totals:
            self.keep(phase, _storable(totals))
        return totals

    def tell(self, phase: str, at_root: Arrays, shapes: Mapping[str, tuple[int, ...]]) -> Arrays:
        """The root's floats, for everyone."""
        channel, round_number, told = self.peers.channel, self.peers.next_round(phase), at_root
        if self._parent is not None:
            expected = {kind: Spec(shape) for kind, shape in shapes.items()}
            told = channel.receive(self._parent, phase, round_number, expected)
        if self._children:
            channel.send(self._children, phase, round_number, told)
        return told

    def keep(self, phase: str, arrays: Arrays) -> None:
        """For the audit: what this ISO has just opened."""
        self.peers.channel.keep(phase, self.peers.last_round(phase), arrays)

    def total(self, phase: str, shares: Arrays) -> Arrays:
        """The totals, for everyone. A boolean comes back as 0 or 1."""

        def publish(totals: Arrays) -> Arrays:
            return {kind: array.astype(float) for kind, array in totals.items()}

        return self.combine(phase, shares, publish, {k: a.shape for k, a in shares.items()})

    def addressed(self, phase: str, kind: str, share: Floats, rows: Mapping[str, slice]) -> Floats:
        """The total of the own `rows` of `share`, which no one else can read, not even the root.

        Each ISO adds a pad to its own rows, which it alone can take off. On the way down, a branch
        of the tree gets only the rows of its members.
        """
        channel, me, tree = self.peers.channel, self.peers.name, self.tree
        counts = {name: share[rows[name]].size for name in tree.branch(tree.root)}
        starts = dict(zip(counts, accumulate(counts.values(), initial=0), strict=False))

        def stretch(name: str) -> slice:
            """Where the branch of `name` stands among the numbers for the own branch."""
            start = starts[name] - starts[me]
            return slice(start, start + sum(counts[below] for below in tree.branch(name)))

        words = encode(np.concatenate([share[rows[name]] for name in counts], axis=None), len(rows))
        pad = self._private.take(2, counts[me])
        add_to(words[:, starts[me] : starts[me] + counts[me]], pad)
        padded = self._masked.gather(phase, {kind: words})

        round_number = self.peers.next_round(phase)
        if self._parent is not None:
            expected = Spec((2, stretch(me).stop), "uint64")
            padded = dict(channel.receive(self._parent, phase, round_number, {kind: expected}))
        for child in self._children:
            theirs = padded[kind][:, stretch(child)]
            channel.send([child], phase, round_number, {kind: theirs})
        opened = padded[kind][:, : counts[me]].copy()
        subtract_from(opened, pad)
        total = decode(opened).reshape(share[rows[me]].shape)
        self.keep(phase, {kind: total})
        return total

    def _encoded(self, shares: Arrays) -> dict[str, Words]:
        """All numbers at once, since most shares are so short that only the calls take time."""
        numbers = [array for array in shares.values() if array.dtype != bool]
        if numbers:
            words = encode(np.concatenate(numbers, axis=None), len(self.peers.members))
        parts = {}
        for kind, array in shares.items():
            if array.dtype == bool:
                parts[kind] = self._private.take(2, array.size) * array.ravel()
            else:
                parts[kind], words = words[:, : array.size], words[:, array.size :]
        return parts


def _decode(words: Words, like: np.ndarray) -> np.ndarray:
    values = words.any(axis=0) if like.dtype == bool else decode(words)
    return np.reshape(values, like.shape)


def _storable(totals: Arrays) -> Arrays:
    return {k: a.astype(np.uint8) if a.dtype == bool else a for k, a in totals.items()}
