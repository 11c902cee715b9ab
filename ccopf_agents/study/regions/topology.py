"""Who talks to whom."""

from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.files.validation import suggest
from ccopf_agents.files.yaml_file import Document

Link = tuple[str, str]


def links_of(
    topology: str | Sequence[Sequence[str]],
    members: Sequence[str],
    tied_pairs: Iterable[Link],
    document: Document,
) -> tuple[Link, ...]:
    """Each link once, in the members' order. Errors point at the key `topology` of `document`."""
    pairs: Iterable[Sequence[str]]
    match topology:
        case "ring":
            pairs = pairwise([*members, members[0]])
        case "line":
            pairs = pairwise(members)
        case "star":
            pairs = ((members[0], other) for other in members)
        case "complete":
            pairs = combinations(members, 2)
        case "ties":
            pairs = tied_pairs
        case _:
            _check_listed_links(topology, members, document)
            pairs = topology
    linked = {frozenset(pair) for pair in pairs}
    links = tuple(pair for pair in combinations(members, 2) if frozenset(pair) in linked)
    if cut_off := Graph(members, links).unreachable():
        raise document.error(
            ["topology"],
            f"the graph is disconnected: no path leads from {members[0]} to {', '.join(cut_off)}. "
            f"Add a link such as [{members[0]}, {cut_off[0]}].",
        )
    return links


def _check_listed_links(
    links: Sequence[Sequence[str]], members: Sequence[str], document: Document
) -> None:
    for position, link in enumerate(links):
        place = ("topology", position)
        for name in link:
            if name not in members:
                raise document.error(
                    place, f"there is no region {name!r}. {suggest(name, list(members))}"
                )
        if link[0] == link[1]:
            raise document.error(place, f"this links {link[0]} to itself. Name two regions.")
