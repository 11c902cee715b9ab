"""What each ISO is doing: a live table on a terminal, and plain lines elsewhere."""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ccopf_agents.cli.output import note
from ccopf_agents.processes.events import (
    Died,
    Ended,
    Event,
    Listener,
    Refused,
    Started,
    StepBegun,
    Waiting,
)

if TYPE_CHECKING:
    from rich.table import Table


_BEGINS_AN_AC_ROUND = "linearise"


@contextmanager
def show_progress(*, quiet: bool) -> Iterator[Listener]:
    if quiet or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield PlainLines(quiet=quiet)
        return
    board = _Board()
    try:
        yield board
    finally:
        board.close()


class PlainLines:
    """One line for each step, once every ISO has reached it. Refusals are shown even if `quiet`."""

    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet
        self._states = _States()
        self._isos: set[str] = set()
        self._reached: dict[str, set[str]] = {}

    def __call__(self, event: Event) -> None:
        who, state = event.iso, self._states.after(event)
        self._isos.add(who)
        if isinstance(event, StepBegun) or (isinstance(event, Ended) and not event.summary.error):
            reached = self._reached.setdefault(state, set())
            is_last = self._isos - reached == {who}
            reached.add(who)
            if not is_last:
                return
            if len(self._isos) > 1:
                who = f"all {len(self._isos)} ISOs"
        if isinstance(event, Refused) or not self._quiet:
            note(f"{time.strftime('%H:%M:%S')} {who}: {state}")


class _States:
    """What each ISO is doing, in words."""

    def __init__(self) -> None:
        self._ac_rounds: Counter[str] = Counter()
        self._turns: Counter[str] = Counter()

    def after(self, event: Event) -> str:
        match event:
            case Started(_, pid):
                return f"started, pid {pid}"
            case Waiting(_, members):
                return f"waiting for {', '.join(members)}"
            case Refused(_, reason):
                return reason
            case StepBegun(iso, step) if step == _BEGINS_AN_AC_ROUND:
                self._ac_rounds[iso] += 1
                return f"AC round {self._ac_rounds[iso]}"
            case StepBegun(iso, "solve") if self._ac_rounds[iso]:
                return f"AC round {self._ac_rounds[iso]}"
            case StepBegun(iso, "commit"):
                self._turns[iso] += 1
                return f"commit, turn {self._turns[iso]}"
            case StepBegun(iso, "solve") if self._turns[iso]:
                return f"solve, after turn {self._turns[iso]}"
            case StepBegun(_, step):
                return step
            case Ended(_, summary):
                return summary.status
            case Died():
                return "died"


@dataclass
class _Row:
    pid: int
    state: str = "starting"
    steps: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)
    ended: float | None = None


class _Board:
    """Appears with the first agent, so that notes and refusals of the study stay plain."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        self._rows: dict[str, _Row] = {}
        self._states = _States()
        self._spinner = Spinner("dots", style="cyan")
        console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(
            get_renderable=self._table, console=console, refresh_per_second=8, redirect_stdout=False
        )

    def __call__(self, event: Event) -> None:
        if isinstance(event, Started):
            self._rows[event.iso] = _Row(event.pid)
            self._live.start()
        elif isinstance(event, Refused):
            self._live.console.print(f"{event.iso}: {event.reason}")
        else:
            row = self._rows[event.iso]
            row.state = self._states.after(event)
            if isinstance(event, StepBegun) and event.step not in row.steps:
                row.steps.append(event.step)
            if isinstance(event, Ended | Died):
                row.ended = time.monotonic()

    def close(self) -> None:
        for row in self._rows.values():
            if row.ended is None:
                row.state, row.ended = f"stopped in {row.state}", time.monotonic()
        self._live.stop()

    def _table(self) -> Table:
        from rich.table import Column, Table
        from rich.text import Text

        table = Table(
            "",
            "ISO",
            Column("pid", justify="right", style="dim"),
            Column("time", justify="right"),
            Column("steps", min_width=10, style="cyan"),
            "",
            box=None,
            pad_edge=False,
        )
        for iso, row in list(self._rows.items()):
            is_solved = row.state in ("optimal", "feasible")
            mark = Text("✓", "green") if is_solved else Text("✗", "red")
            table.add_row(
                self._spinner if row.ended is None else mark,
                Text(iso),
                str(row.pid),
                f"{(row.ended or time.monotonic()) - row.started:.1f} s",
                "━" * len(row.steps),
                Text(row.state),
            )
        return table
