"""Plain text for people: no name or number is cut, or taken for markup."""

import shutil
import sys
import textwrap
from collections.abc import Container, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ccopf_agents.run_folder.folder import RunFolder
    from ccopf_agents.run_folder.summary import Summary

_LIMITS_SHOWN = 5
_ALWAYS = {"cost $": "own_cost", "export MWh": "export_mwh"}
_IF_ANY = {"losses MWh": "losses_mwh", "curtailed MWh": "curtailed_mwh", "shed MWh": "shed_mwh"}
_GAP = "  "


def note(text: str) -> None:
    """A line for standard error. A closed terminal or pipe does not end a run."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def print_text(text: str, *, to_stderr: bool = False) -> None:
    """On a terminal, lines end between words, so that no number or path is broken."""
    stream = sys.stderr if to_stderr else sys.stdout
    if stream.isatty():
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(
            text, width, subsequent_indent=_GAP, break_long_words=False, break_on_hyphens=False
        )
    print(text, file=stream)


def print_table(
    titles: Sequence[str], rows: Sequence[Sequence[str]], text_columns: Container[int] = ()
) -> None:
    """Columns that pass the terminal's edge follow in a further table, after the first column."""
    columns = _aligned(titles, rows, text_columns)
    room, parts = shutil.get_terminal_size().columns, [columns[:1]]
    for column in columns[1:]:
        if len(parts[-1]) > 1 and len(_GAP.join(c[0] for c in [*parts[-1], column])) > room:
            parts.append(columns[:1])
        parts[-1].append(column)
    for part in parts:
        print("", *(_GAP.join(cells).rstrip() for cells in zip(*part, strict=True)), sep="\n")


def print_named_rows(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Each row is a name, its ISO and numbers. A long name goes on in further lines."""
    taken = sum(len(column[0] + _GAP) for column in _aligned(titles, rows, ())[1:])
    room, blanks = max(shutil.get_terminal_size().columns - taken, 20), [""] * (len(titles) - 1)
    wrapper = textwrap.TextWrapper(
        room, subsequent_indent=_GAP, break_long_words=False, break_on_hyphens=False
    )
    lines = [
        [text, *(blanks if index else rest)]
        for name, *rest in rows
        for index, text in enumerate(wrapper.wrap(name))
    ]
    print_table(titles, lines, text_columns=[0, 1])


def print_listing(
    titles: Sequence[str], rows: Sequence[Sequence[str]], text_columns: Container[int] = ()
) -> None:
    """A line for each row, for other programs to read. On a terminal a long row is wrapped."""
    print()
    for cells in zip(*_aligned(titles, rows, text_columns), strict=True):
        print_text(_GAP.join(cells).rstrip())


def _aligned(
    titles: Sequence[str], rows: Sequence[Sequence[str]], text_columns: Container[int]
) -> list[list[str]]:
    columns = []
    for index, cells in enumerate(zip(titles, *rows, strict=True)):
        pad, width = str.ljust if index in text_columns else str.rjust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return columns


def size_text(size_bytes: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes:.0f} B"


def print_ending(summary: Summary, folder: Path, *, as_json: bool) -> None:
    if as_json:
        print(summary.as_json())
    elif summary.objective is not None:
        _print_steps(summary)
        _print_isos(summary)
        _print_limits(summary)
        _print_cost(summary)
    print_caveats(summary.remarks, as_json=as_json)
    print_text(f"Run folder: {folder}", to_stderr=as_json)


def note_reservation(run: RunFolder) -> None:
    if run.summary.reservation:
        note(f"Note: {run.path}: {run.summary.reservation}")


def print_caveats(caveats: Sequence[str], *, as_json: bool) -> None:
    for caveat in caveats:
        print_text(f"Warning: {caveat}", to_stderr=as_json)


def _print_steps(summary: Summary) -> None:
    steps = summary.steps
    if summary.protocol == "central":
        return
    rows = [(step.name, step.seconds, step.rounds, step.bytes_sent) for step in steps]
    rounds, sent = sum(step.rounds for step in steps), sum(step.bytes_sent for step in steps)
    rows.append(("whole run", summary.seconds, rounds, sent))
    print_table(
        ["step", "time", "rounds", "bytes sent"],
        [[name, f"{s:.2f} s", f"{n:,}", size_text(size)] for name, s, n, size in rows],
        text_columns=[0],
    )


def _print_isos(summary: Summary) -> None:
    columns = _ALWAYS | {title: key for title, key in _IF_ANY.items() if summary.total(key)}
    rows = [
        [
            agent.name,
            *(f"{getattr(agent, key):z,.0f}" for key in columns.values()),
            f"{agent.lowest_price:z,.2f} to {agent.highest_price:z,.2f}",
        ]
        for agent in summary.agents
    ]
    print_table(["ISO", *columns, "prices $/MWh"], rows, text_columns=[0])


def _print_limits(summary: Summary) -> None:
    limits = [(limit, agent.name) for agent in summary.agents for limit in agent.binding_limits]
    limits.sort(key=lambda entry: -entry[0].saving)
    if not limits:
        whose = f" of {summary.agents[0].name}" if summary.scope == "agent" else ""
        print(f"\nNo limit{whose} on the network binds.")
        return
    rows = [
        [f"{limit.name}, {limit.place}", iso, f"{limit.periods:,}", f"{limit.saving:z,.2f}"]
        for limit, iso in limits[:_LIMITS_SHOWN]
    ]
    print_named_rows(["binding limit", "ISO", "periods", "worth $"], rows)
    rest = f" {len(limits) - len(rows):,} more bind." if len(limits) > len(rows) else ""
    print(f"Worth is the saving from 1 MW, 0.001 p.u. or 0.1 degrees more room.{rest}")


def _print_cost(summary: Summary) -> None:
    count, own = len(summary.agents), summary.agents[0]
    if summary.scope == "agent":
        detail = f"of which {own.name} {own.own_cost:,.2f} $"
    else:
        detail = f"{count} ISO{'s' * (count > 1)}{' each alone' * summary.alone}"
        detail += f", {summary.seconds:.2f} s"
    print()
    if summary.start:
        start = datetime.fromisoformat(summary.start)
        print(f"The schedule starts at {start.isoformat(' ', 'minutes')}.")
    print_text(
        f"{summary.name}: {summary.status}, cost {summary.objective:,.2f} $ "
        f"({summary.protocol}, {detail})"
    )
    if summary.bound_words:
        print_text(summary.bound_words)
    if reserve_cost := summary.total("reserve_cost"):
        whose = f"{own.name}'s" if summary.scope == "agent" else "that"
        print_text(f"Of {whose} cost, {reserve_cost:,.2f} $ is for reserve.")
