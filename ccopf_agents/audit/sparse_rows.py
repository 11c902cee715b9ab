"""Find other regions' bus balances, as the sparse equations that their possible states obey.

A mask or an equivalent hides a region's equations but not their solutions. A bus's balance joins
it to a few neighbours only, so a search finds it up to scale. An own tie line gives the scale of
its far end's balance, that gives the next lines, and so on across the grid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ccopf_agents.audit.claims import Bus
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.network import ANGLE

_CANDIDATES = 12
_MOST_NEIGHBOURS = 5
_EXACT = 1e-9

Balance = dict[Bus, Floats]
"""For each neighbour, the MW that flow to it per unit of drop in each state."""


@dataclass(frozen=True, eq=False)
class Patch:
    """One region's buses, and then the far ends of its tie lines."""

    buses: Sequence[Bus]
    solutions: Sequence[Floats]
    """Sets of bus × state × solution, each tried in turn."""


def find_balances(
    patches: Mapping[str, Patch], own_ties: Mapping[tuple[Bus, Bus], Floats]
) -> dict[Bus, Balance]:
    """`own_ties` gives the terms, as in a `Balance`, of the lines from a far end to an own end."""
    balances: dict[Bus, Balance] = {}
    queue = [(*ends, terms) for ends, terms in own_ties.items()]
    for bus, known, terms in queue:
        if bus in balances or bus.owner not in patches:
            continue
        if balance := _search(patches[bus.owner], bus, known, terms):
            balances[bus] = balance
            queue += [(end, bus, found) for end, found in balance.items()]
    return balances


def _search(patch: Patch, bus: Bus, known: Bus, known_terms: Floats) -> Balance | None:
    """The balance with the fewest neighbours, `known` among them, and then with the nearest."""
    if known not in patch.buses:
        return None
    here, anchor = patch.buses.index(bus), patch.buses.index(known)
    for states in patch.solutions:
        drops = states[here] - states
        distance = np.linalg.norm(drops[:, ANGLE], axis=1)
        if distance[anchor] < _EXACT:
            continue
        usable = (distance > _EXACT) & (np.arange(len(distance)) != anchor)
        nearest = np.flatnonzero(usable)[np.argsort(distance[usable])[:_CANDIDATES]]
        rank = np.linalg.matrix_rank(drops.reshape(-1, drops.shape[2]), tol=_EXACT)
        for count in range(min(_MOST_NEIGHBOURS, len(nearest) + 1)):
            groups = np.array([(anchor, *more) for more in combinations(nearest, count)])
            groups = groups[np.argsort(distance[groups].sum(axis=1), kind="stable")]
            for group in _dependent(drops, groups, rank):
                if (terms := _line_terms(drops[group], known_terms)) is not None:
                    return {patch.buses[end]: line for end, line in zip(group, terms, strict=True)}
    # No solution makes the known line carry anything: the bus, or all behind it, hangs on it.
    return {known: known_terms} if distance[anchor] < _EXACT else None


def _dependent(drops: Floats, groups: Ints, rank: int) -> Ints:
    """The groups in which the first bus's drop in angle follows from all other drops."""
    solutions = drops.shape[2]
    terms = drops[groups].reshape(len(groups), -1, solutions)
    # The drop between two held voltages is always 0. With as many terms as the rank, all fit.
    telling = (np.linalg.norm(terms, axis=2) > _EXACT).sum(axis=1) <= rank
    terms, size = terms[telling, ::-1], terms.shape[1]
    ridge = np.diag(1e-3 * _EXACT * (np.arange(size) < size - 1))
    system = np.concatenate([terms.mT, np.broadcast_to(ridge, (len(terms), size, size))], axis=1)
    misfit = np.abs(np.linalg.qr(system, mode="r"))[:, -1, -1]
    return np.asarray(groups[telling][misfit < _EXACT])


def _line_terms(drops: Floats, first: Floats) -> Floats | None:
    """The terms of each line under which the flows cancel, if they can be those of lines."""
    columns = drops.reshape(-1, drops.shape[2]).T
    # The first line's conductance tells the active balance from the reactive, which has the same
    # buses. But next to held voltages it may itself be unknown.
    for given in (first, first[:1]):
        target = -columns[:, : len(given)] @ given
        rest = np.linalg.lstsq(columns[:, len(given) :], target, rcond=_EXACT)[0]
        terms: Floats = np.append(given, rest)
        if np.linalg.norm(columns @ terms) < _EXACT * abs(first[ANGLE]):
            terms = terms.reshape(len(drops), -1)
            is_line = (terms[:, ANGLE] > 1e-4 * first[ANGLE]) & (
                terms[:, -1] > -1e-6 * first[ANGLE]
            )
            return terms if is_line.all() else None
    return None
