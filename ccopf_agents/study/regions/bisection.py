"""Cut a connected graph into two connected sides, with few links across.

Multilevel bisection: shrink the graph, cut the small one from several starts, and improve the
cut at each level on the way back. Whole numbers and fixed orders throughout give the same cut
on every platform.
"""

from dataclasses import dataclass
from functools import cached_property
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from ccopf_agents.study.cases.islands import islands

_SMALL_GRAPH = 60
_STARTS = 8
_FRUITLESS_MOVES = 40


@dataclass(frozen=True)
class Graph:
    """A node stands for `sizes[node]` buses, and a link for as many branches as it weighs."""

    links: list[dict[int, int]]
    sizes: list[int]

    @cached_property
    def degrees(self) -> list[int]:
        return [sum(links.values()) for links in self.links]

    @cached_property
    def largest(self) -> int:
        return max(self.sizes)

    def merged(self, group_of: dict[int, int], count: int) -> Graph:
        """The graph of `count` groups of nodes. Nodes in no group are dropped."""
        graph = Graph([{} for _ in range(count)], [0] * count)
        for node, group in group_of.items():
            graph.sizes[group] += self.sizes[node]
            links = graph.links[group]
            for other, weight in self.links[node].items():
                other_group = group_of.get(other, group)
                if other_group != group:
                    links[other_group] = links.get(other_group, 0) + weight
        return graph


class Window(NamedTuple):
    """The number of buses wanted inside a cut."""

    low: int
    high: int

    def miss(self, size: int) -> int:
        return max(self.low - size, size - self.high, 0)


def bisect(graph: Graph, nodes: list[int], window: Window) -> tuple[list[int], list[int]]:
    """Those of the connected `nodes` that are inside the cut, and the others."""
    part = graph.merged({node: index for index, node in enumerate(nodes)}, len(nodes))
    sides = list(zip(nodes, _inside(part, window), strict=True))
    return [node for node, is_in in sides if is_in], [node for node, is_in in sides if not is_in]


def _inside(graph: Graph, window: Window) -> list[bool]:
    """Which nodes are inside the cut. Both sides are connected, and neither is empty."""
    nodes = len(graph.sizes)
    if nodes > _SMALL_GRAPH:
        group_of, groups = _groups(graph)
        if 10 * groups < 9 * nodes:
            coarse = _inside(graph.merged(group_of, groups), window)
            return _improve(graph, [coarse[group_of[node]] for node in range(nodes)], window)[1]
    # A graph that is large and will not shrink is a star, where one start is as good as another.
    count = _STARTS if nodes <= 2 * _SMALL_GRAPH else 1
    starts = sorted({attempt * nodes // count for attempt in range(count)})
    return min(_improve(graph, _grow(graph, start, window), window) for start in starts)[1]


def _groups(graph: Graph) -> tuple[dict[int, int], int]:
    """Join each node to the neighbour, or its group, that it is most tightly bound to."""
    largest = max(2, 2 * sum(graph.sizes) // _SMALL_GRAPH)
    group_of: dict[int, int] = {}
    sizes: list[int] = []
    for node in sorted(range(len(graph.sizes)), key=graph.sizes.__getitem__):
        if node in group_of:
            continue
        best, best_weight, best_size = node, 0, 1
        for other, weight in graph.links[node].items():
            size = sizes[group_of[other]] if other in group_of else graph.sizes[other]
            if weight * best_size > best_weight * size and size + graph.sizes[node] <= largest:
                best, best_weight, best_size = other, weight, size
        if best not in group_of:
            group_of[best] = len(sizes)
            sizes.append(graph.sizes[best])
        if best != node:
            group_of[node] = group_of[best]
            sizes[group_of[best]] += graph.sizes[node]
    return group_of, len(sizes)


def _grow(graph: Graph, start: int, window: Window) -> list[bool]:
    """From `start`, keep adding the neighbour that lengthens the cut least."""
    inside = [False] * len(graph.sizes)
    added_cut = graph.degrees.copy()
    frontier, size, room = [(0, start)], 0, len(inside) - 1
    while room and (not size or 2 * size < window.low + window.high):
        _, node = heappop(frontier)
        if not inside[node]:
            inside[node], size, room = True, size + graph.sizes[node], room - 1
            for other, weight in graph.links[node].items():
                added_cut[other] -= 2 * weight
                heappush(frontier, (added_cut[other], other))
    return _connected(graph, inside)


def _connected(graph: Graph, inside: list[bool]) -> list[bool]:
    """Each side keeps its largest piece, and gives the others to the other side."""
    for side in (True, False):
        pieces = islands(graph.links, [node for node, is_in in enumerate(inside) if is_in == side])
        pieces.sort(key=lambda piece: sum(graph.sizes[node] for node in piece))
        for piece in pieces[:-1]:
            for node in piece:
                inside[node] = not side
    return inside


def _improve(
    graph: Graph, inside: list[bool], window: Window
) -> tuple[tuple[int, int], list[bool]]:
    """The best connected cut found from `inside`, after its miss in size and its ties."""
    cut = _Cut(graph, inside.copy(), window)
    before = cut.score()
    while cut.move_nodes():
        pass
    if cut.score() == before:
        return before, inside
    mended = _Cut(graph, _connected(graph, cut.inside), window)
    return min((mended.score(), mended.inside), (before, inside))


class _Cut:
    """A cut that is improved by the method of Fiduccia and Mattheyses."""

    def __init__(self, graph: Graph, inside: list[bool], window: Window) -> None:
        self.graph, self.inside, self.window = graph, inside, window
        self.total = sum(graph.sizes)
        self.size = 0
        self.crossing: dict[int, int] = {}
        """Each node at the border → the weight of its links across."""
        for node, is_in in enumerate(inside):
            if is_in:
                self.size += graph.sizes[node]
                for other, weight in graph.links[node].items():
                    if not inside[other]:
                        self.crossing[node] = self.crossing.get(node, 0) + weight
                        self.crossing[other] = self.crossing.get(other, 0) + weight
        self.ties = sum(self.crossing.values()) // 2

    def score(self) -> tuple[int, int]:
        return self.window.miss(self.size), self.ties

    def move_nodes(self) -> bool:
        """Move nodes across, each once, and go back to the best state. True if that is new."""
        queue = [(self._added_ties(node), node) for node, ties in self.crossing.items() if ties]
        heapify(queue)
        moved: dict[int, None] = {}
        best, kept = self.score(), 0
        while queue and len(moved) < kept + _FRUITLESS_MOVES:
            added, node = heappop(queue)
            size = self.size + self.graph.sizes[node] * (-1 if self.inside[node] else 1)
            if node in moved or added != self._added_ties(node) or not 0 < size < self.total:
                continue
            if self.window.miss(size) > max(self.window.miss(self.size), self.graph.largest):
                continue
            self._flip(node)
            moved[node] = None
            for other in self.graph.links[node]:
                if self.crossing[other]:
                    heappush(queue, (self._added_ties(other), other))
            if self.score() < best:
                best, kept = self.score(), len(moved)
        for node in list(moved)[kept:]:
            self._flip(node)
        return kept > 0

    def _added_ties(self, node: int) -> int:
        return self.graph.degrees[node] - 2 * self.crossing[node]

    def _flip(self, node: int) -> None:
        added = self._added_ties(node)
        self.ties += added
        self.crossing[node] += added
        self.inside[node] = side = not self.inside[node]
        self.size += self.graph.sizes[node] * (1 if side else -1)
        for other, weight in self.graph.links[node].items():
            change = -weight if self.inside[other] == side else weight
            self.crossing[other] = self.crossing.get(other, 0) + change
