"""Wait until every ISO has come to the same point."""

from collections.abc import Callable

from ccopf_agents.exchange.channel import Channel
from ccopf_agents.exchange.graph import Tree

UP, DOWN = 0, 1
"""The rounds of a phase that goes to the tree's root and back."""


def wait_for_all(
    channel: Channel, tree: Tree, phase: str, before_reporting: Callable[[], None] = lambda: None
) -> None:
    """Return only if every ISO has called this. Some may return while it fails at others."""
    parent, children = tree.parent.get(channel.name), tree.children(channel.name)
    for child in children:
        channel.receive(child, phase, UP, {})
    before_reporting()
    if parent is not None:
        channel.send([parent], phase, UP, {})
        channel.receive(parent, phase, DOWN, {})
    channel.send(children, phase, DOWN, {})
