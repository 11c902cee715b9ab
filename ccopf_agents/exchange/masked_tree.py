"""Masked addends, added up along a spanning tree of the graph.

Two ISOs that share a key stream mask with it: one adds it to its addend, and the other subtracts
it. So a partial sum is uniform noise, and only the whole sum is not.
"""

from collections.abc import Collection, Mapping

import numpy as np

from ccopf_agents.exchange.channel import specs_of
from ccopf_agents.exchange.fixed_point import Words, add_to, subtract_from
from ccopf_agents.exchange.graph import Tree
from ccopf_agents.exchange.key_stream import CHUNK
from ccopf_agents.exchange.pairwise import PairwiseKeys
from ccopf_agents.exchange.peers import Peers

_PREPARED = CHUNK // 2
"""Masks for small sums are drawn and added up this many at a time, since each draw takes time."""
_NONE: Mapping[str, Words] = {}


class MaskedTree:
    """An ISO shares masks with the `reach` members before and after it, in a circle.

    A coalition of fewer than 2 × `reach` ISOs learns at most the sum of all other addends.
    The tree's root and the `holders` pass nothing on: their parts add up to the total.
    """

    def __init__(
        self,
        peers: Peers,
        keys: PairwiseKeys,
        purpose: str,
        tree: Tree,
        reach: int,
        holders: Collection[str] = (),
    ) -> None:
        self._peers, count = peers, len(peers.members)
        self._parent, self._children = tree.parent.get(peers.name), tree.children(peers.name)
        self._holders = {tree.root, *holders}
        self._masks = [
            (keys.stream(peer, purpose), add_to if n < peers.index else subtract_from)
            for n, peer in enumerate(peers.members)
            if 0 < min((n - peers.index) % count, (peers.index - n) % count) <= reach
        ]
        self._prepared = {width: np.zeros((width, 0), np.uint64) for width in (1, 2)}

    def gather(
        self, phase: str, parts: Mapping[str, Words], riders: Mapping[str, Words] = _NONE
    ) -> dict[str, Words]:
        """This ISO's part of the totals; nothing if it holds none. `parts` may be overwritten.

        `riders` are addends that another tree has `masked`. They travel in the same messages, go
        all the way to the root, and are added up in place.
        """
        channel, round_number = self._peers.channel, self._peers.next_round(phase)
        masked = self.masked(parts)
        both = {**masked, **riders}
        for child in self._children:
            if due := riders if child in self._holders else both:
                theirs = channel.receive(child, phase, round_number, specs_of(due))
                for kind, words in theirs.items():
                    add_to(due[kind], words)
        is_holder = self._peers.name in self._holders
        if self._parent is not None and (due := riders if is_holder else both):
            channel.send([self._parent], phase, round_number, due)
        return masked if is_holder else {}

    def masked(self, parts: Mapping[str, Words]) -> dict[str, Words]:
        masked: dict[str, Words] = {}
        for width in sorted({len(part) for part in parts.values()}):
            masked |= self._masked({k: part for k, part in parts.items() if len(part) == width})
        return masked

    def _masked(self, parts: Mapping[str, Words]) -> dict[str, Words]:
        first, *rest = parts.values()
        words = np.concatenate([first, *rest], axis=1) if rest else first
        if words.shape[1] > _PREPARED // 4:
            self._add_masks(words)
        else:
            add_to(words, self._take_prepared(*words.shape))
        views, start = {}, 0
        for kind, part in parts.items():
            views[kind] = words[:, start : start + part.shape[1]]
            start += part.shape[1]
        return views

    def _take_prepared(self, width: int, count: int) -> Words:
        masks = self._prepared[width]
        if masks.shape[1] < count:
            masks = np.zeros((width, _PREPARED), np.uint64)
            self._add_masks(masks)
        self._prepared[width] = masks[:, count:]
        return masks[:, :count]

    def _add_masks(self, words: Words) -> None:
        step = CHUNK // len(words)
        for start in range(0, words.shape[1], step):
            chunk = words[:, start : start + step]
            for stream, apply in self._masks:
                apply(chunk, stream.take(*chunk.shape))
