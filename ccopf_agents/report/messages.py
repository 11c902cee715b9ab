"""Every message of a run once, and the compact form in which the page carries them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ccopf_agents.exchange.message_log import LOG_NAME, LoggedMessage, read_messages
from ccopf_agents.run_folder.folder import RunFolder

MOST_LISTED = 200_000
_DIGEST_LENGTH = 12

Logs = dict[str, list[LoggedMessage]]


class Message(NamedTuple):
    sender: str
    receiver: str
    entry: LoggedMessage


def read_logs(run: RunFolder) -> Logs:
    """The logs that exist. The agent of a failed run may not have begun its own."""
    return {
        name: list(read_messages(agent.path))
        for name, agent in run.agents.items()
        if (agent.path / LOG_NAME).exists()
    }


def each_once(logs: Logs) -> list[Message]:
    """In the order of time: as its sender logged it, or else as its receiver did."""
    messages = [
        Message(name, entry.peer, entry)
        if entry.direction == "sent"
        else Message(entry.peer, name, entry)
        for name, log in logs.items()
        for entry in log
        if entry.direction == "sent" or entry.peer not in logs
    ]
    return sorted(messages, key=lambda message: message.entry.time)


def bytes_by_route(messages: Sequence[Message]) -> Counter[tuple[str, str]]:
    totals: Counter[tuple[str, str]] = Counter()
    for sender, receiver, entry in messages:
        totals[sender, receiver] += entry.bytes
    return totals


def table_data(messages: Sequence[Message], start: float) -> dict[str, object]:
    """Columns for messages.js. What repeats stands once, and rows point to it."""
    if len(messages) > MOST_LISTED:
        messages = [*messages[: MOST_LISTED // 2], *messages[-MOST_LISTED // 2 :]]
    entries = [message.entry for message in messages]
    routes, route = _coded((message.sender, message.receiver) for message in messages)
    kinds, kind = _coded((e.step, e.phase, e.bytes, _arrays_text(e)) for e in entries)
    ticks = np.rint([1e4 * (entry.time - start) for entry in entries]).astype(np.int64)
    return {
        "routes": routes,
        "kinds": kinds,
        "route": route,
        "kind": kind,
        "round": [entry.round for entry in entries],
        "ticks_since_last": np.diff(ticks, prepend=0).tolist(),
        "ticks_per_second": 10_000,
        "digest": [entry.digest[:_DIGEST_LENGTH] for entry in entries],
    }


def _coded[T: Hashable](values: Iterable[T]) -> tuple[list[T], list[int]]:
    codes: dict[T, int] = {}
    column = [codes.setdefault(value, len(codes)) for value in values]
    return list(codes), column


def _arrays_text(entry: LoggedMessage) -> str:
    return " ".join(f"{name}{str(shape).replace(' ', '')}" for name, shape in entry.arrays.items())
