"""Time whole processes against each other."""

import json
import os
import platform
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ccopf_agents.files.yaml_file import read_yaml
from ccopf_agents.processes.resources import ONE_BLAS_THREAD
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.summary import Summary
from tests.support.commands import CCOPF, environment

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"


@dataclass(frozen=True)
class Measured:
    seconds: float
    """The median wall time, from starting the command to its exit."""
    cpu_s: float
    """The median CPU time of all its processes together."""
    summary: Summary
    """Of the median run."""

    @property
    def agent_mb(self) -> float:
        return max((agent.peak_memory_bytes or 0 for agent in self.summary.agents), default=0) / 1e6

    @property
    def rounds(self) -> int:
        return sum(step.rounds for step in self.summary.steps)

    @property
    def sent_mb(self) -> float:
        return sum(agent.bytes_sent for agent in self.summary.agents) / 1e6

    def cost_error(self, reference: Measured) -> float:
        return abs(self.summary.objective / reference.summary.objective - 1)


def use_two_cores() -> None:
    """Pin this process and its children, and say on what the figures are measured."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(
        f"Two cores, {platform.machine()}, {platform.system()}, Python {platform.python_version()}"
    )


@dataclass(frozen=True)
class Command:
    """`ccopf` with these arguments."""

    arguments: Sequence[object]

    def run(self) -> Measured:
        with TemporaryDirectory() as folder:
            seconds, cpu_s, _ = timed([*CCOPF, *self.arguments, "--out", folder])
            return Measured(seconds, cpu_s, open_run_folder(Path(folder)).summary)


def timed(command: Sequence[object], *more_paths: Path) -> tuple[float, float, str]:
    """Wall time, CPU time and output. The program chooses its own number of threads."""
    path = os.pathsep.join(map(str, [ROOT, *more_paths]))
    plain = {k: v for k, v in environment(PYTHONPATH=path).items() if k not in ONE_BLAS_THREAD}
    start, start_cpu_s = time.perf_counter(), _children_cpu_s()
    done = subprocess.run(
        list(map(str, command)), cwd=ROOT, env=plain, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(done.args)} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start, _children_cpu_s() - start_cpu_s, done.stdout


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def alternate(
    commands: Mapping[str, Command | Sequence[object]], repeats: int
) -> dict[str, Measured]:
    """Run the commands in turn, so that a drift of the machine meets them all alike."""
    runs: dict[str, list[Measured]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, given in commands.items():
            runs[name].append((Command(given) if isinstance(given, Sequence) else given).run())
    return {
        name: Measured(
            median(run.seconds for run in measured),
            median(run.cpu_s for run in measured),
            sorted(measured, key=lambda run: run.seconds)[repeats // 2].summary,
        )
        for name, measured in runs.items()
    }


def reference_study(name: str) -> dict:
    return read_yaml(CONFIGS / f"{name}.yaml").data


def write_study(study: Mapping[str, object], folder: str | Path, name: str = "study") -> Path:
    path = Path(folder) / f"{name}.yaml"
    path.write_text(json.dumps(study))
    return path


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row as soon as it is measured."""
    print()
    for row in header, ["---"] * len(header):
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
