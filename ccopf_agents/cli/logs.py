"""`ccopf logs`"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import print_listing, print_table, print_text, size_text
from ccopf_agents.errors import InputError

if TYPE_CHECKING:
    from ccopf_agents.exchange.channel import Arrays
    from ccopf_agents.run_folder.folder import RunFolder
    from ccopf_agents.run_folder.logs import Entry

_FORMAT_VERSION = 1


def command(
    folder: Annotated[Path, typer.Argument(help="A run folder, or one ISO's.", metavar="DIR")],
    agent: Annotated[str | None, typer.Option(help="Only this ISO's log.")] = None,
    peer: Annotated[str | None, typer.Option(help="Only messages to or from this ISO.")] = None,
    step: Annotated[str | None, typer.Option(help="Only this step.")] = None,
    phase: Annotated[str | None, typer.Option(help="Only this phase.")] = None,
    round_number: Annotated[int | None, typer.Option("--round", help="Only this round.")] = None,
    direction: Annotated[
        Literal["sent", "received"] | None, typer.Option(help="Only this direction.")
    ] = None,
    each: Annotated[bool, typer.Option("--list", help="One line for each message.")] = False,
    digest: Annotated[
        str | None,
        typer.Option(
            "--record",
            metavar="DIGEST",
            help="Show the arrays of the message whose digest starts so. Needs a recorded run.",
        ),
    ] = None,
    disclosed: Annotated[
        bool,
        typer.Option("--disclosed", help="What each ISO gave away, and who can read it."),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Summarise, filter and list the messages of a run, or say what they disclosed."""
    from ccopf_agents.run_folder.folder import open_run_folder
    from ccopf_agents.run_folder.logs import read_recorded, select_messages

    if disclosed and (each or digest is not None or direction == "received"):
        raise InputError(
            "--disclosed lists the arrays that were sent. Leave out --list, --record and "
            "--direction received."
        )
    run = open_run_folder(folder)
    entries = select_messages(
        run, agent=agent, peer=peer, step=step, phase=phase, round=round_number, direction=direction
    )
    if disclosed:
        _list_disclosed(run, entries, as_json=as_json)
    elif digest is not None:
        _show_arrays(*read_recorded(run, entries, digest), as_json=as_json)
    elif each and as_json:
        _print_json(messages=[_plain(entry) for entry in entries])
    elif each:
        _list_messages(entries)
    else:
        _summarise(run, entries, agent, as_json=as_json)


def _summarise(
    run: RunFolder, entries: Sequence[Entry], agent: str | None, *, as_json: bool
) -> None:
    from ccopf_agents.run_folder.logs import refusals_of, traffic_by

    refusals = [refusal for refusal in refusals_of(run) if agent in (None, refusal[0])]
    if as_json:
        keys = ("agent", "peer", "step", "phase")
        totals = traffic_by(entries, keys)
        _print_json(
            traffic=[dict(zip(keys, k, strict=True)) | asdict(t) for k, t in totals.items()],
            refusals=[{"agent": name} | refusal._asdict() for name, refusal in refusals],
        )
        return
    print(f"{run.summary.name}: {run.summary.status}, {len(entries):,} log entries")
    order = list(run.agents).index
    for pair in (("agent", "peer"), ("step", "phase")) if entries else ():
        rows = [
            [
                *key,
                f"{t.sent:,}",
                size_text(t.bytes_sent),
                f"{t.received:,}",
                size_text(t.bytes_received),
            ]
            for key, t in traffic_by(entries, pair).items()
        ]
        if pair[0] == "agent":
            rows.sort(key=lambda row: (order(row[0]), row[1]))
        print_table([*pair, "sent", "bytes", "received", "bytes"], _safe(rows), (0, 1))
    if refusals:
        print_listing(["agent", "refusal"], _safe([[n, r.reason] for n, r in refusals]), (0, 1))


def _list_disclosed(run: RunFolder, entries: Sequence[Entry], *, as_json: bool) -> None:
    from ccopf_agents.run_folder.disclosed import disclosed_in, grouped

    arrays = disclosed_in(run, entries)
    if as_json:
        _print_json(disclosed=[sent._asdict() for sent in arrays])
        return
    print(f"{run.summary.name}: {run.summary.status}, {run.summary.protocol}")
    if not arrays:
        print("No array was sent.")
    for group in grouped(arrays, run.federation.members):
        readers = "all other ISOs" if group.readers is None else ", ".join(group.readers)
        print()
        print_text(f"{'Passed on' if group.passed_on else 'Sent'} by: {', '.join(group.isos)}")
        print_text(f"Readers: {readers or 'no other ISO'}")
        print_text(f"Protection: {group.protection}")
        for array, meaning in _safe([list(pair) for pair in group.meanings.items()]):
            print_text(f"- {array}: {meaning}")


def _list_messages(entries: Sequence[Entry]) -> None:
    rows = [
        [
            f"{message.time - entries[0].message.time:.4f}",
            agent,
            f"{'to' if message.direction == 'sent' else 'from'} {message.peer}",
            message.phase,
            str(message.round),
            f"{message.bytes:,}",
            message.digest[:12],
            " ".join(f"{name}{shape}".replace(" ", "") for name, shape in message.arrays.items()),
        ]
        for agent, message in entries
    ]
    titles = ["time (s)", "agent", "peer", "phase", "round", "bytes", "digest", "arrays"]
    print_listing(titles, _safe(rows), (1, 2, 3, 6, 7))


def _show_arrays(entry: Entry, arrays: Arrays, *, as_json: bool) -> None:
    if as_json:
        _print_json(message=_plain(entry), values={name: a.tolist() for name, a in arrays.items()})
        return
    _list_messages([entry])
    for name, array in arrays.items():
        print(f"\n{name!r}: {array.dtype}, shape {array.shape}\n{array}")


def _safe(rows: list[list[str]]) -> list[list[str]]:
    """A peer chose the names of phases and arrays, so they must not steer the terminal."""
    from ccopf_agents.files.yaml_file import printable

    return [[cell if cell.isprintable() else printable(cell) for cell in row] for row in rows]


def _plain(entry: Entry) -> dict[str, object]:
    return {"agent": entry.agent} | entry.message._asdict()


def _print_json(**content: object) -> None:
    print(json.dumps({"format_version": _FORMAT_VERSION} | content))
