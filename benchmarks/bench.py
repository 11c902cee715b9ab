"""One sitting of the benchmark: what it has measured, and how the figures meet their targets."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.measure import Command, Measured, alternate, print_table

COST_ERROR = 1e-8
AGENT_MB = 400


@dataclass(frozen=True)
class Figure:
    study: str
    name: str
    value: float
    most: float | None
    """The target, if there is one."""

    @property
    def is_missed(self) -> bool:
        return self.most is not None and not self.value <= self.most


@dataclass
class Bench:
    folder: Path
    repeats: int
    runs: list[tuple[str, str, Measured]] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    cost_errors: list[float] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def measure(
        self,
        study: str,
        commands: Mapping[str, Command | Sequence[object]],
        *,
        repeats: int = 0,
        same_cost: bool = True,
    ) -> dict[str, Measured]:
        print(f"Measuring {study}", file=sys.stderr, flush=True)
        runs = alternate(commands, repeats or self.repeats)
        # A command that serves two comparisons is listed once.
        listed = {entry[:2] for entry in self.runs}
        self.runs += [(study, name, r) for name, r in runs.items() if (study, name) not in listed]
        first, *others = runs.values()
        self.cost_errors += [first.cost_error(other) for other in others if same_cost]
        return runs

    def note(self, study: str, name: str, value: float, most: float | None = None) -> None:
        self.figures.append(Figure(study, name, value, most))

    def report(self) -> bool:
        """Print all as Markdown, and say whether every target holds."""
        if self.cost_errors:
            name = "Largest relative difference in cost"
            self.note("All", name, max(self.cost_errors), COST_ERROR)
        print_table(["Study", "Figure", "Measured", "At most", ""], map(_figure_row, self.figures))
        times = "Time (s)", "CPU time (s)"
        header = ["Study", "Command", *times, "MB per agent", "MB sent", "Newton steps", "Rounds"]
        print_table(header, (_run_row(*entry) for entry in self.runs))
        missed = [f"Missed: {f.study}: {f.name}." for f in self.figures if f.is_missed]
        skipped = [f"Skipped: {reason}." for reason in self.skipped]
        print("", *skipped, *(missed or ["Every target that was measured holds."]), sep="\n")
        return not missed


def _figure_row(figure: Figure) -> list[str]:
    value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
    if figure.most is None:
        return [figure.study, figure.name, value, "", ""]
    verdict = "**missed**" if figure.is_missed else "holds"
    return [figure.study, figure.name, value, f"{figure.most:g}", verdict]


def _run_row(study: str, command: str, run: Measured) -> list[object]:
    sizes = (f"{mb:,.0f}" if mb else "" for mb in (run.agent_mb, run.sent_mb))
    counts = run.summary.statistics.get("newton_steps", ""), run.rounds or ""
    return [study, command, f"{run.seconds:.2f}", f"{run.cpu_s:.2f}", *sizes, *counts]
