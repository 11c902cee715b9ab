"""Places on a map for buses that have no coordinates: each region is a disc, evenly filled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import shortest_path

from ccopf_agents.model.arrays import Floats, Ints, positions
from ccopf_agents.model.region import Region

_PIVOTS = 30
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ROUNDS = 300
_FLATTENING = np.array([1.0, 1.6])
"""A stronger pull to the middle from above and below makes the map wider than high."""


class Disc(NamedTuple):
    centre: Floats
    radius: float
    points: Floats
    """Bus × 2."""


def place(regions: Sequence[Region], ties: Ints, rim: float) -> list[Disc]:
    """`ties` has the two buses of each. The radii's squares add up to about 1.

    `rim` is kept free around each disc.
    """
    sizes = np.array([len(region.buses) for region in regions])
    radii = np.sqrt(np.maximum(sizes / sizes.sum(), 0.25 / len(regions)))
    numbers = np.concatenate([region.buses.number for region in regions])
    owners = np.repeat(np.arange(len(regions)), sizes)[positions(numbers, ties)]
    centres = _packed(_by_distance(len(regions), owners), radii + rim, owners)
    ends, owners = np.vstack([ties, ties[:, ::-1]]), np.vstack([owners, owners[:, ::-1]])
    discs = []
    for index, region in enumerate(regions):
        own, lines = region.buses.number, region.branches.take(~region.is_tie)
        edges = positions(own, np.column_stack([lines.from_bus, lines.to_bus]))
        points = _by_distance(len(own), edges)
        if (leaves := owners[:, 0] == index).any():  # Turn each tie's bus towards its far end.
            towards = centres[owners[leaves, 1]] - centres[index]
            turn, _ = orthogonal_procrustes(points[positions(own, ends[leaves, 0])], towards)
            points = points @ turn
        spots = _matched(points, _sunflower(len(own)))
        discs.append(Disc(centres[index], radii[index], centres[index] + radii[index] * spots))
    return discs


def _by_distance(count: int, edges: Ints) -> Floats:
    """Points about as far apart as the nodes are in hops: multidimensional scaling on pivots."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    hops, nearest = [], np.full(count, np.inf)
    for _ in range(min(count, _PIVOTS)):
        hops.append(shortest_path(graph, directed=False, unweighted=True, indices=nearest.argmax()))
        nearest = np.minimum(nearest, hops[-1])
    distance = np.array(hops).T
    squares = np.minimum(distance, distance[np.isfinite(distance)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    points = np.pad(vectors * np.sqrt(values), ((0, 0), (0, 2)))[:, :2]
    # Nodes with the same neighbours would coincide.
    return np.asarray(points / (np.abs(points).max() or 1.0) + 0.02 * _sunflower(count))


def _packed(centres: Floats, radii: Floats, edges: Ints) -> Floats:
    """Pull discs to their neighbours and to the middle, ever less, and push overlaps apart."""
    pull = np.zeros((len(radii), len(radii)))
    np.add.at(pull, tuple(edges.T), 1.0)
    pull = np.sqrt(pull + pull.T)
    pull /= np.maximum(pull.sum(axis=1, keepdims=True), 1.0)
    centres, needed = 2 * centres, radii[:, None] + radii
    for strength in np.append(np.linspace(0.03, 0, _ROUNDS), np.zeros(_ROUNDS)):
        centres = centres + strength * (pull @ centres - centres - _FLATTENING * centres)
        apart = centres[:, None] - centres
        distance = np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
        overlap = np.maximum(needed - distance, 0.0) / distance
        centres = centres + 0.4 * (overlap[..., None] * apart).sum(axis=1)
    return centres


def _sunflower(count: int) -> Floats:
    """Evenly spread spots in the unit disc."""
    index = np.arange(count)
    radius, angle = np.sqrt((index + 0.5 * (count > 1)) / count), _GOLDEN_ANGLE * index
    return np.asarray(0.94 * radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


def _matched(points: Floats, spots: Floats) -> Floats:
    """A spot for each point. Both are halved alike again and again, so neighbours stay near."""
    if len(points) == 1:
        return spots
    axis, matched = np.ptp(spots, axis=0).argmax(), np.empty_like(spots)
    halves = (np.array_split(np.argsort(both[:, axis]), 2) for both in (points, spots))
    for own, free in zip(*halves, strict=True):
        matched[own] = _matched(points[own], spots[free])
    return matched
