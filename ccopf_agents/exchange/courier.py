"""Messages from one ISO to one other, which are noise to any ISO that passes them on."""

from collections.abc import Mapping

from ccopf_agents.exchange.channel import Arrays, Spec
from ccopf_agents.exchange.pairwise import PairwiseKeys
from ccopf_agents.exchange.peers import Peers


class Courier:
    """Carries arrays of 64-bit numbers along the shortest path, under a one-time pad."""

    def __init__(self, peers: Peers, keys: PairwiseKeys, sender: str, receiver: str) -> None:
        self._peers = peers
        route, parent = [sender], peers.graph.trees[receiver].parent
        while route[-1] != receiver:
            route.append(parent[route[-1]])
        self._previous = dict(zip(route[1:], route, strict=False)).get(peers.name)
        self._next = parent.get(peers.name) if peers.name in route else None
        self._pads = None
        if other := {sender: receiver, receiver: sender}.get(peers.name):
            purpose = f"pads for messages from {peers.members.index(sender)}"
            self._pads = keys.stream(other, purpose)

    def carry(self, phase: str, arrays: Arrays, expected: Mapping[str, Spec]) -> Arrays:
        """All ISOs call this. The receiver gets the sender's `arrays`, and the others nothing."""
        channel, round_number = self._peers.channel, self._peers.next_round(phase)
        if self._previous:
            as_words = {kind: Spec(spec.shape, "uint64") for kind, spec in expected.items()}
            arrays = channel.receive(self._previous, phase, round_number, as_words)
        if pads := self._pads:
            arrays = {kind: pads.padded(arrays[kind]) for kind in expected}
        if self._next:
            channel.send([self._next], phase, round_number, arrays)
        elif self._previous:
            return {kind: arrays[kind].view(spec.dtype) for kind, spec in expected.items()}
        return {}
