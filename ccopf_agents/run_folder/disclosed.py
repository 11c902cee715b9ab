"""What each ISO gave away. It follows from that ISO's log, its tie lines and the public file."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.message_log import read_messages
from ccopf_agents.exchange.schedule import ConsensusRounds
from ccopf_agents.protocols.disclosures import HANDSHAKE, Disclosure, Protection
from ccopf_agents.protocols.secure_sum.disclosures import FIRST_RELEASE
from ccopf_agents.protocols.secure_sum.roles import roles_of, root_of
from ccopf_agents.protocols.table import disclosures_in_run
from ccopf_agents.run_folder.folder import AgentFolder, RunFolder
from ccopf_agents.run_folder.logs import Entry

_UNLISTED = "Not described by its protocol"
_SECURE_SUMS = (Protection.SUM, Protection.ADDRESSED)


class SentArray(NamedTuple):
    iso: str
    array: str
    meaning: str
    protection: str
    readers: tuple[str, ...]
    """The other ISOs that can read it in the end. Of a sum, those that can read the total."""
    phases: tuple[str, ...]
    passed_on: bool
    """Whether another ISO made it, and this one only handed it along."""


class Group(NamedTuple):
    """Arrays that these ISOs all sent in the same way."""

    isos: tuple[str, ...]
    passed_on: bool
    protection: str
    readers: tuple[str, ...] | None
    """None for all others."""
    meanings: dict[str, str]


def disclosed_in(run: RunFolder, entries: Iterable[Entry]) -> list[SentArray]:
    """ISO by ISO: each array that was sent in `entries`, in the order in which they first left."""
    peers: dict[str, dict[tuple[str, str], set[str]]] = {name: {} for name in run.agents}
    for iso, message in entries:
        for array in message.arrays if message.direction == "sent" else ():
            peers[iso].setdefault((message.phase, array), set()).add(message.peer)
    phases: dict[SentArray, tuple[str, ...]] = {}
    for iso in filter(peers.get, peers):
        sender = _Sender(run.agents[iso])
        for (phase, array), sent_to in peers[iso].items():
            sent = sender.describe(phase, array, sent_to)
            phases[sent] = (*phases.get(sent, ()), phase)
    return [sent._replace(phases=own) for sent, own in phases.items()]


def grouped(arrays: Sequence[SentArray], members: Sequence[str]) -> list[Group]:
    """The short form for people. What was only passed on comes last."""
    senders: dict[tuple[str, str, bool, str, tuple[str, ...] | None], list[str]] = {}
    for sent in arrays:
        readers = None if len(sent.readers) == len(members) - 1 > 1 else sent.readers
        key = sent.array, sent.meaning, sent.passed_on, sent.protection, readers
        senders.setdefault(key, []).append(sent.iso)
    groups: dict[object, Group] = {}
    for (array, meaning, passed_on, protection, readers), isos in senders.items():
        group = Group(tuple(isos), passed_on, protection, readers, {})
        groups.setdefault(group[:-1], group).meanings[array] = meaning
    order = [group.protection for group in groups.values()].index
    return sorted(groups.values(), key=lambda group: (group.passed_on, order(group.protection)))


class _Sender:
    def __init__(self, agent: AgentFolder) -> None:
        self._agent, self._name = agent, agent.name
        self._federation = federation = agent.run.federation
        self._graph = Graph(federation.members, federation.links)
        roles = roles_of(federation)
        self._listed = disclosures_in_run(federation.protocol, agent.run.summary.declared_arrays)
        if federation.protocol == "secure-sum" and _is_of_first_release(agent):
            self._listed, roles = FIRST_RELEASE, None
        self._roles = roles._asdict() if roles else {"root": root_of(federation)}

    def describe(self, phase: str, array: str, sent_to: set[str]) -> SentArray:
        entry = next(
            (e for e in (HANDSHAKE, *self._listed) if phase in e.phases and array in e.arrays),
            Disclosure((phase,), Protection.UNKNOWN, "receiver", {array: _UNLISTED}),
        )
        if entry.protection == Protection.HALVES and "mixer" not in self._roles:
            entry = Disclosure(entry.phases, Protection.SUM, "root", entry.arrays)
        makers = [self._roles[role] for role in entry.made_by]
        # What two roles make together, neither of them can read.
        readers = self._others(
            {*self._readers(entry, sent_to), *(makers if len(makers) == 1 else ())}
        )
        protection = "; ".join([entry.protection, *self._gaps(entry.protection)])
        passed_on = bool(makers) and self._name not in makers
        return SentArray(self._name, array, entry.arrays[array], protection, readers, (), passed_on)

    def _readers(self, entry: Disclosure, sent_to: set[str]) -> Iterable[str]:
        match entry.readers:
            case "all" | "owner":
                return self._federation.members
            case "tie partner":
                return self._agent.region.far_buses.values()
            case "receiver":
                return sent_to
            case "none":
                return ()
            case role:
                return [self._roles[role]]

    def _gaps(self, protection: Protection) -> Iterator[str]:
        """Where the public file alone shows that the protection fails."""
        federation = self._federation
        if protection in _SECURE_SUMS and len(federation.members) == 2:
            yield "but with two ISOs, the total less the reader's own part is the sender's part"
        if protection == Protection.NOISE and (seers := self._others(self._hearing_all_inputs())):
            yield f"but {', '.join(seers)} can take the noise off the sender's part"
        is_drawn = protection in (Protection.NOISE, Protection.MASK, Protection.SCALED)
        if is_drawn and federation.protocol == "te" and federation.seed is not None:
            yield "the study's public seed gives its random numbers away"

    def _hearing_all_inputs(self) -> set[str]:
        """The ISOs that hear every value that goes into this ISO's next message of PP-AAC."""
        members, neighbours = self._federation.members, self._graph.neighbours
        weights = ConsensusRounds.of(self._federation).weights[members.index(self._name)]
        inputs = {self._name, *(m for m, weight in zip(members, weights, strict=True) if weight)}
        return {member for member in members if inputs <= {member, *neighbours[member]}}

    def _others(self, names: set[str]) -> tuple[str, ...]:
        return tuple(m for m in self._federation.members if m in names and m != self._name)


def _is_of_first_release(agent: AgentFolder) -> bool:
    """All later ones have the phase `ready` before the solver's first."""
    phases = (message.phase for message in read_messages(agent.path))
    return next((phase for phase in phases if phase in ("ready", "scale")), None) == "scale"
