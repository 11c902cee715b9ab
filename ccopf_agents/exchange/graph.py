"""The public communication graph, and the routes that every ISO derives from it alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Tree:
    """Shortest paths from `root`, as far as the graph reaches."""

    root: str
    parent: dict[str, str]
    depth: dict[str, int]

    def children(self, name: str) -> list[str]:
        return [child for child, parent in self.parent.items() if parent == name]

    def branch(self, name: str) -> list[str]:
        """`name` and all below it. Each one's own branch follows it, as one stretch."""
        return [name, *(below for child in self.children(name) for below in self.branch(child))]

    @property
    def height(self) -> int:
        return max(self.depth.values())


class Graph:
    """Undirected links between named members."""

    def __init__(self, members: Sequence[str], links: Iterable[tuple[str, str]]) -> None:
        self.members = tuple(members)
        pairs = {frozenset(link) for link in links}
        self.neighbours = {
            name: tuple(m for m in members if m != name and frozenset((name, m)) in pairs)
            for name in members
        }

    @cached_property
    def trees(self) -> dict[str, Tree]:
        """The shortest-path tree of each member."""
        return {name: self._tree_from(name) for name in self.members}

    @cached_property
    def diameter(self) -> int:
        return max(tree.height for tree in self.trees.values())

    @cached_property
    def central_tree(self) -> Tree:
        """The lowest tree, over which a sum takes the fewest hops."""
        return min(self.trees.values(), key=lambda tree: tree.height)

    def unreachable(self) -> list[str]:
        """The members that the first has no path to."""
        reached = self._tree_from(self.members[0]).depth
        return [name for name in self.members if name not in reached]

    def _tree_from(self, root: str) -> Tree:
        tree = Tree(root, {}, {root: 0})
        queue = [root]
        for name in queue:
            for neighbour in self.neighbours[name]:
                if neighbour not in tree.depth:
                    tree.parent[neighbour] = name
                    tree.depth[neighbour] = tree.depth[name] + 1
                    queue.append(neighbour)
        return tree
