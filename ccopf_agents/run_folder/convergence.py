"""How each consensus of `te` converged, measured in the record a few messages at a time."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.recording import Payload
from ccopf_agents.exchange.schedule import ConsensusRounds, noisy_rounds
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.run_folder.logs import records_of

_SHARINGS = ("network", "sensitivities", "limits", "blocks")
_PRIVATE_SUMS = ("range", "loads", "settle")
PHASES = (*_SHARINGS, *_PRIVATE_SUMS, "optimum")


class RoundError(NamedTuple):
    """Both figures are of the largest entry, and relative to the largest entry of the goal."""

    iso: str
    phase: str
    method: str
    round: int
    """How many are done."""
    error: float
    """The distance from the goal of what the ISO sends next, or at last of its result."""
    noise: float
    """What it has added to that message, θ in the paper."""


@dataclass
class _Course:
    """One ISO's payloads of one consensus."""

    sent: list[Payload] = field(default_factory=list)
    received: dict[int, list[Payload]] = field(default_factory=dict)
    """By round."""
    result: Payload | None = None


def has_consensus(run: RunFolder) -> bool:
    return run.summary.protocol == "te" and len(run.federation.members) > 1


def round_errors(run: RunFolder, phases: Collection[str] = PHASES) -> list[RoundError]:
    """Of each consensus that an ISO finished.

    A private sum's goal is the exact total with which `te` checks it. Any other goal is the mean of
    the ISOs' results, since every round keeps the mean. In one ISO's folder that is its own result.
    """
    if not has_consensus(run):
        return []
    federation = run.federation
    if federation.sharing == "relay":
        phases = [phase for phase in phases if phase not in _SHARINGS]
    courses = {iso: _courses(record, phases) for iso, record in records_of(run).items()}
    exact = _exact_totals(next(iter(records_of(run).values())))
    rows: dict[str, list[RoundError]] = {iso: [] for iso in courses}
    for phase in dict.fromkeys(phase for own in courses.values() for phase in own):
        finished = {iso: own[phase] for iso, own in courses.items() if phase in own}
        goal = _mean([course.result for course in finished.values() if course.result])
        goal = {kind: exact.get(kind, values) for kind, values in goal.items()}
        for iso, course in finished.items():
            rows[iso] += _measured(federation, iso, phase, course, goal)
    return [row for own in rows.values() for row in own]


def _courses(record: Iterable[Payload], phases: Collection[str]) -> dict[str, _Course]:
    courses: dict[str, _Course] = {}
    for payload in (payload for payload in record if payload.phase in phases):
        course = courses.setdefault(payload.phase, _Course())
        if payload.direction == "sent":
            course.sent.append(payload)
        elif payload.direction == "received":
            course.received.setdefault(payload.round, []).append(payload)
        else:
            course.result = payload
    return {phase: course for phase, course in courses.items() if course.result}


def _exact_totals(record: Iterable[Payload]) -> Arrays:
    """Earlier releases took none. The parts of a secure sum are whole numbers."""
    checks = (payload.arrays() for payload in record if payload.phase == "check")
    return {kind: a for arrays in checks for kind, a in arrays.items() if a.dtype.kind == "f"}


def _mean(results: list[Payload]) -> Arrays:
    """As the first plus the mean difference from it, which adds no rounding of its own."""
    first, shift = results[0].arrays(), dict[str, Floats]()
    for result in results[1:]:
        for kind, values in result.arrays().items():
            shift[kind] = shift.get(kind, 0.0) + (values - first[kind]) / len(results)
    return {kind: values + shift.get(kind, 0.0) for kind, values in first.items()}


def _measured(
    federation: Federation, iso: str, phase: str, course: _Course, goal: Arrays
) -> Iterator[RoundError]:
    assert course.result
    is_sum, scale = phase in _PRIVATE_SUMS, _largest(goal.values()) or 1.0
    # A private sum's result is N times the mean that its messages approach.
    times = len(federation.members) if is_sum else 1
    depth = Graph(federation.members, federation.links).trees[iso].depth
    hops = [depth[member] for member in federation.members]

    def distance(done: int, message: Arrays) -> float:
        if phase in _SHARINGS:
            message = _all_blocks(message, goal, [hop <= done for hop in hops])
        return _largest(times * message[kind] - goal[kind] for kind in goal)

    errors = [distance(done, payload.arrays()) for done, payload in enumerate(course.sent)]
    errors.append(_largest(a - goal[kind] for kind, a in course.result.arrays().items()))
    noise = _noise(federation, iso, course) if is_sum else {}
    method = "PP-AAC" if is_sum else "AAC"
    for done, error in enumerate(errors):
        added = times * noise.get(done, 0.0)
        yield RoundError(iso, phase, method, done, error / scale, added / scale)


def _all_blocks(message: Arrays, goal: Arrays, has_arrived: list[bool]) -> Arrays:
    """Keyed like `goal`. A message leaves out the blocks that are still 0 at its sender."""
    blocks, used = {}, Counter[str]()
    for key, block in goal.items():
        kind, _, number = key.rpartition(".")
        blocks[key] = np.zeros(())
        if has_arrived[int(number) - 1]:
            blocks[key] = message[kind][used[kind] :][: block.size].reshape(block.shape)
            used[kind] += block.size
    return blocks


def _noise(federation: Federation, iso: str, course: _Course) -> Mapping[int, float]:
    """By round: how a message differs from the mix of the last ones. All θ add up to 0."""
    members = federation.members
    mix = ConsensusRounds.of(federation).fixed_mix[members.index(iso)]
    sizes, later = {}, dict[str, Floats]()
    for done in range(1, noisy_rounds(federation.noise_gamma) + 1):
        last = course.sent[done - 1]
        own = last.arrays()
        theta = {kind: values - own[kind] for kind, values in course.sent[done].arrays().items()}
        for payload in course.received[last.round]:
            for kind, theirs in payload.arrays().items():
                theta[kind] -= mix[members.index(payload.peers[0])] * (theirs - own[kind])
        sizes[done] = _largest(theta.values())
        later = {kind: later.get(kind, 0.0) + values for kind, values in theta.items()}
    return {0: _largest(later.values()), **sizes}


def _largest(arrays: Iterable[Floats]) -> float:
    return float(max((np.abs(array).max(initial=0.0) for array in arrays), default=0.0))
