"""How every run begins: fresh keys, and a check that the regions fit together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ccopf_agents.errors import FederationError, PeerError
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.exchange.pairwise import SEAL_BYTES, PairwiseKeys, StaticKeys
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.exchange.relay import relay_on_tree
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Branches, Region

_TIE_FIELDS = (
    "end buses",
    "end buses",
    "direction",
    "reactance",
    "resistance",
    "charging",
    "tap ratio",
    "phase shift",
    "rating",
    "choice of whether its limit is enforced",
    "least angle difference",
    "greatest angle difference",
)
_TIE_BYTES = 8 * (len(_TIE_FIELDS) + 1)
_MAX_COUNT = 10_000_000


@dataclass(frozen=True, eq=False)
class Boundary:
    """The buses at the ends of tie lines. Each has a public slot; its number stays with the tie."""

    own_buses: Ints
    """The positions of this region's boundary buses, in the order of their slots."""
    first_slots: Ints
    """Where each member's slots begin, and at the end how many there are."""
    far_slots: dict[str, Ints]
    """For each member, the slots of the far ends of its tie lines."""


def open_protocol(
    region: Region, federation: Federation, peers: Peers, static_keys: StaticKeys | None
) -> tuple[PairwiseKeys, Boundary]:
    ties = region.on_base(100.0).branches.take(region.is_tie)
    own_buses = np.flatnonzero(np.isin(region.buses.number, [ties.from_bus, ties.to_bus]))
    described = {
        peer: _describe_ties(region, ties, peer, own_buses, peers) for peer in peers.members
    }
    keys = PairwiseKeys(peers.name, peers.members, peers.channel.run_id, static_keys)
    outlines = relay_on_tree(
        peers,
        "outline",
        {
            "public_key": np.frombuffer(keys.public_key, dtype=np.uint8),
            "tie_counts": np.array([len(described[peer]) for peer in peers.members]),
            "boundary_counts": np.array([len(own_buses), len(region.far_buses)]),
            "has_reference": np.array([region.buses.is_reference.sum()]),
            "has_farms": np.array(
                [n in region.farm_buses for n in federation.wind.names], np.int64
            ),
        },
    )
    _check_outlines(outlines, federation)
    keys.agree({member: outline["public_key"].tobytes() for member, outline in outlines.items()})

    first_slots = np.cumsum([0, *(outline["boundary_counts"][0] for outline in outlines.values())])
    slot_of_bus: dict[int, int] = {}
    for peer, theirs in _swap_ties(peers, keys, described, outlines).items():
        _compare_ties(peers.name, peer, described[peer], theirs)
        first_slot = first_slots[peers.members.index(peer)]
        far_end = _end_of(peer, peers.name, peers)
        slot_of_bus |= {int(tie[far_end]): first_slot + int(tie[-1]) for tie in theirs}
    far_slots = np.array([slot_of_bus[bus] for bus in region.far_buses], dtype=np.int64)
    shapes = {m: {"far_slots": (int(o["boundary_counts"][1]),)} for m, o in outlines.items()}
    everyone = relay_on_tree(peers, "slots", {"far_slots": far_slots}, shapes)
    check_counts(everyone, below=first_slots[-1])
    return keys, Boundary(own_buses, first_slots, {m: a["far_slots"] for m, a in everyone.items()})


def check_counts(blocks: Mapping[str, Arrays], below: int = _MAX_COUNT) -> None:
    """Integers from peers size and index arrays, so they must be in range."""
    for member, arrays in blocks.items():
        for kind, values in arrays.items():
            if values.dtype == np.int64 and ((values < 0) | (values >= below)).any():
                reason = f"{member} sent a malformed message: {kind} is out of range"
                raise PeerError(member, f"{reason}.", public_reason=reason)


def _check_outlines(outlines: Mapping[str, Arrays], federation: Federation) -> None:
    check_counts(outlines)
    members = federation.members
    counts = np.array([outline["tie_counts"] for outline in outlines.values()])
    for a, b in np.argwhere(counts != counts.T):
        raise _misfit(
            f"{members[a]} has {counts[a, b]} tie line(s) to {members[b]}, "
            f"but {members[b]} has {counts[b, a]} to {members[a]}"
        )
    holders = {"the reference bus": [o["has_reference"][0] for o in outlines.values()]} | {
        f"the wind farm {name}": [o["has_farms"][farm] for o in outlines.values()]
        for farm, name in enumerate(federation.wind.names)
    }
    for thing, held in holders.items():
        if sum(held) != 1:
            names = " and ".join(np.repeat(members, held)) or "none"
            raise _misfit(f"{thing} must be in exactly one region, but is in {names}")


def _end_of(member: str, other: str, peers: Peers) -> int:
    """The column of `member`'s bus in the description of a tie between the two."""
    return int(peers.members.index(member) > peers.members.index(other))


def _describe_ties(
    region: Region, all_ties: Branches, peer: str, own_buses: Ints, peers: Peers
) -> Floats:
    """A row per tie line that reads the same from both ends, but for the own end's slot."""
    far = [bus for bus, owner in region.far_buses.items() if owner == peer]
    if not far:
        return np.zeros((0, len(_TIE_FIELDS) + 1))
    ties = all_ties.take(np.isin(all_ties.from_bus, far) | np.isin(all_ties.to_bus, far))
    outward = np.isin(ties.to_bus, far)
    own_end = np.where(outward, ties.from_bus, ties.to_bus)
    far_end = np.where(outward, ties.to_bus, ties.from_bus)
    slot = {bus: n for n, bus in enumerate(region.buses.number[own_buses].tolist())}
    ends = (
        (far_end, own_end, ~outward)
        if _end_of(peers.name, peer, peers)
        else (own_end, far_end, outward)
    )
    rows = np.column_stack(
        [
            *ends,
            *(ties.x_pu, ties.r_pu, ties.charging_pu, ties.tap, ties.shift_deg, ties.rating_mw),
            *(ties.has_flow_limit, ties.angle_min_deg, ties.angle_max_deg),
            [slot[bus] for bus in own_end.tolist()],
        ]
    )
    return np.asarray(rows[np.lexsort(rows.T[::-1].round(9))], dtype="<f8")


def _swap_ties(
    peers: Peers,
    keys: PairwiseKeys,
    described: Mapping[str, Floats],
    outlines: Mapping[str, Arrays],
) -> dict[str, Floats]:
    """The other end's descriptions. They are sealed, since they may pass through third ISOs."""

    def sealed_sizes(member: str) -> Ints:
        counts = outlines[member]["tie_counts"]
        return np.asarray(counts * _TIE_BYTES + (counts > 0) * SEAL_BYTES)

    partners = [peer for peer in peers.members if len(described[peer])]
    sealed = b"".join(keys.seal(peer, "ties", described[peer].tobytes()) for peer in partners)
    shapes = {m: {"sealed_ties": (int(sealed_sizes(m).sum()),)} for m in peers.members}
    everyone = relay_on_tree(
        peers, "ties", {"sealed_ties": np.frombuffer(sealed, np.uint8)}, shapes
    )
    theirs = {}
    for peer in partners:
        for_me = np.split(everyone[peer]["sealed_ties"], np.cumsum(sealed_sizes(peer)))[peers.index]
        text = keys.unseal(peer, "ties", for_me.tobytes())
        theirs[peer] = np.frombuffer(text, dtype="<f8").reshape(described[peer].shape)
    return theirs


def _compare_ties(name: str, peer: str, ours: Floats, theirs: Floats) -> None:
    alike = np.isclose(ours[:, :-1], theirs[:, :-1], rtol=1e-9, atol=0)
    for tie, field in np.argwhere(~alike):
        difference = f"{name} and {peer} differ on a tie line's {_TIE_FIELDS[field]}"
        raise FederationError(
            f"{difference}: for the line between buses {ours[tie, 0]:.0f} and {ours[tie, 1]:.0f}, "
            f"{ours[tie, field]:.10g} here and {theirs[tie, field]:.10g} there (impedances on 100 "
            "MVA). Make both region files agree.",
            public_reason=difference,
        )


def _misfit(reason: str) -> FederationError:
    return FederationError(f"The regions do not fit together: {reason}.", public_reason=reason)
