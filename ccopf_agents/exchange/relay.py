"""Everyone's block to everyone. Each ISO receives each block once: the least traffic possible."""

from collections.abc import Mapping, Sequence

from ccopf_agents.exchange.blocks import Layout, Shapes, keyed_by_member
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.exchange.peers import Peers


def relay(
    peers: Peers, phase: str, own: Arrays, shapes: Mapping[str, Shapes] | None = None
) -> dict[str, Arrays]:
    """Every member's arrays, in the fewest rounds: a block follows its origin's shortest paths."""
    me, post = peers.name, _Post(peers, phase, own, shapes)

    def crossing(sender: str, receiver: str, hop: int) -> list[str]:
        return [
            origin
            for origin, tree in peers.graph.trees.items()
            if tree.depth[receiver] == hop and tree.parent[receiver] == sender
        ]

    for hop in range(1, peers.graph.diameter + 1):
        peers.next_round(phase)
        for neighbour in peers.neighbours:
            post.send(neighbour, crossing(me, neighbour, hop))
        for neighbour in peers.neighbours:
            post.receive(neighbour, crossing(neighbour, me, hop))
    return post.blocks()


def relay_on_tree(
    peers: Peers, phase: str, own: Arrays, shapes: Mapping[str, Shapes] | None = None
) -> dict[str, Arrays]:
    """Every member's arrays, in the fewest messages: once up the central tree, and once down."""
    me, post, tree = peers.name, _Post(peers, phase, own, shapes), peers.graph.central_tree
    parent, children = tree.parent.get(me), tree.children(me)

    def outside(name: str) -> list[str]:
        inside = tree.branch(name)
        return [member for member in peers.members if member not in inside]

    peers.next_round(phase)
    for child in children:
        post.receive(child, tree.branch(child))
    if parent:
        post.send(parent, tree.branch(me))
    peers.next_round(phase)
    if parent:
        post.receive(parent, outside(me))
    for child in children:
        post.send(child, outside(child))
    return post.blocks()


class _Post:
    """The blocks that one ISO has so far. They travel in bundles, in the phase's current round."""

    def __init__(
        self, peers: Peers, phase: str, own: Arrays, shapes: Mapping[str, Shapes] | None
    ) -> None:
        self._peers, self._phase = peers, phase
        self._layout, self._known = Layout(peers.members, own, shapes), {peers.name: own}

    def send(self, neighbour: str, origins: Sequence[str]) -> None:
        if origins:
            bundle = self._layout.join([self._known[origin] for origin in origins])
            self._peers.channel.send([neighbour], self._phase, self._round, bundle)

    def receive(self, neighbour: str, origins: Sequence[str]) -> None:
        if origins:
            specs = self._layout.specs(origins)
            bundle = self._peers.channel.receive(neighbour, self._phase, self._round, specs)
            self._known |= self._layout.split(bundle, origins)

    def blocks(self) -> dict[str, Arrays]:
        """In the members' order."""
        blocks = {member: self._known[member] for member in self._peers.members}
        self._peers.channel.keep(self._phase, self._round, keyed_by_member(blocks))
        return blocks

    @property
    def _round(self) -> int:
        return self._peers.last_round(self._phase)
