"""The message logs of all agents in a run folder, taken together."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from ccopf_agents.errors import InputError
from ccopf_agents.exchange.message_log import (
    LOG_NAME,
    LoggedMessage,
    Refusal,
    read_messages,
    read_refusals,
)
from ccopf_agents.exchange.recording import RECORD_NAME, Payload, read_payloads
from ccopf_agents.files.validation import suggest
from ccopf_agents.run_folder.folder import RunFolder

if TYPE_CHECKING:
    from ccopf_agents.exchange.channel import Arrays


class Entry(NamedTuple):
    agent: str
    message: LoggedMessage

    def value_of(self, key: str) -> object:
        return self.agent if key == "agent" else getattr(self.message, key)


@dataclass
class Totals:
    sent: int = 0
    bytes_sent: int = 0
    received: int = 0
    bytes_received: int = 0


def select_messages(run: RunFolder, **wanted: str | int | None) -> list[Entry]:
    """The entries with every value in `wanted` that is not None, in the order of time."""
    if run.summary.protocol == "central":
        raise InputError(f"{run.path} holds a central run, which sends no messages.")
    entries = [
        Entry(name, message)
        for name, agent in run.agents.items()
        # The agent of a failed run may not have begun its log.
        if run.summary.status != "failed" or (agent.path / LOG_NAME).exists()
        for message in read_messages(agent.path)
    ]
    wanted = {key: value for key, value in wanted.items() if value is not None}
    for key in wanted.keys() & {"agent", "peer", "step", "phase"}:
        known = list(dict.fromkeys(str(entry.value_of(key)) for entry in entries))
        if known and wanted[key] not in known:
            hint = suggest(str(wanted[key]), known)
            raise InputError(f"The logs have no {key} {wanted[key]!r}. {hint}")
    chosen = [e for e in entries if all(e.value_of(key) == value for key, value in wanted.items())]
    return sorted(chosen, key=lambda entry: entry.message.time)


def traffic_by(entries: Sequence[Entry], keys: Sequence[str]) -> dict[tuple[str, ...], Totals]:
    groups: dict[tuple[str, ...], Totals] = {}
    for entry in entries:
        totals = groups.setdefault(tuple(str(entry.value_of(key)) for key in keys), Totals())
        if entry.message.direction == "sent":
            totals.sent += 1
            totals.bytes_sent += entry.message.bytes
        else:
            totals.received += 1
            totals.bytes_received += entry.message.bytes
    return groups


def refusals_of(run: RunFolder) -> list[tuple[str, Refusal]]:
    return [(name, r) for name, agent in run.agents.items() for r in read_refusals(agent.path)]


def records_of(run: RunFolder) -> dict[str, Iterator[Payload]]:
    """Each ISO's payloads, still on disk. The agent of a failed run may not have begun its own."""
    found = {n: a.path for n, a in run.agents.items() if (a.path / RECORD_NAME).exists()}
    if not found:
        raise InputError(
            f"{run.path} holds no record of its messages' values. Repeat the run with --record, "
            "or with record=True from Python."
        )
    return {name: read_payloads(path) for name, path in found.items()}


def recorded_messages(run: RunFolder) -> dict[str, Payload]:
    """By digest."""
    payloads = chain.from_iterable(records_of(run).values())
    return {payload.digest: payload for payload in payloads if payload.direction != "kept"}


def whole_digest(start: str, digests: Collection[str]) -> str:
    matches = [start] if start in digests else [d for d in digests if d.startswith(start)]
    if len(matches) != 1:
        raise InputError(
            f"{len(matches)} messages have a digest that starts with {str(start)!r}. "
            "Give the digest of one, as the log has it and --list shows it."
        )
    return matches[0]


def read_recorded(run: RunFolder, entries: Sequence[Entry], digest: str) -> tuple[Entry, Arrays]:
    """The one message of `entries` whose digest starts with `digest`, and its arrays."""
    first = {entry.message.digest: entry for entry in reversed(entries)}
    whole = whole_digest(digest, first)
    if payload := recorded_messages(run).get(whole):
        return first[whole], payload.arrays()
    raise InputError(f"The run ended before the message {digest} was recorded.")
