"""The paper's case study: its three tables and its figure."""

import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from benchmarks import apc
from benchmarks.measure import CONFIGS, Measured, alternate, print_table, use_two_cores
from ccopf_agents.exchange.channel import Channel
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.exchange.peers import Peers
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.protocols.te.exchanges import Exchanges
from ccopf_agents.protocols.te.masked_inverse import masked_inverse
from ccopf_agents.run_folder.folder import open_run_folder
from tests.support.commands import ccopf

PARTIES = 9
MATRICES = 3
APC_STOP = 1e-4
"""The paper's: no entry moves by more than this in an iteration."""
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "outputs-39-bus.png"


def by_masks(blocks: Floats) -> tuple[Floats, float]:
    """The inverse and the seconds that all parties took together, messages included."""
    members = tuple(f"party{n}" for n in range(PARTIES))
    ring = tuple(pairwise([*members, members[0]]))
    federation, graph = Federation("ring", members, ring, 1, Wind.none(1)), Graph(members, ring)
    _, rows, size = blocks.shape

    def party(channel: Channel) -> Floats:
        peers = Peers(channel, graph)
        shape = dict.fromkeys(members, rows), dict.fromkeys(members, np.arange(size))
        return masked_inverse(Exchanges(peers, federation), blocks[peers.index], *shape)

    start = time.perf_counter()
    columns = run_in_threads(graph, party)
    return np.hstack(list(columns.values())), time.perf_counter() - start


def by_apc(blocks: Floats) -> tuple[Floats, float, int]:
    iterates = pairwise(apc.iterates(blocks, apc.optimal_parameters(blocks)))
    start, count = time.perf_counter(), 0
    while True:
        before, after = next(iterates)
        count += 1
        if np.abs(after - before).max() < APC_STOP:
            return after, time.perf_counter() - start, count


def inverse_rows() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for size in 45, 90, 135, 180:
        figures = []
        for matrix in rng.standard_normal((MATRICES, size, size)):
            exact, blocks = np.linalg.inv(matrix), matrix.reshape(PARTIES, -1, size)
            (slow, apc_s, iterations), (fast, masked_s) = by_apc(blocks), by_masks(blocks)
            errors = [np.abs(found / exact - 1).mean() for found in (slow, fast)]
            figures.append([*errors, apc_s, masked_s, iterations])
        formats = ".1e", ".1e", ".2f", ".3f", ".0f"
        yield [size, *map(format, np.median(figures, axis=0), formats)]


def day_row(study: str, central: Measured, federated: Measured) -> list[object]:
    seconds = {step.name: step.seconds for step in federated.summary.steps}
    groups = ("formulate", "encrypt"), ("share",), ("solve", "agree", "decrypt")
    return [
        f"`{study}`",
        f"{central.summary.objective:.5f}",
        f"{federated.summary.objective:.5f}",
        f"{federated.cost_error(central):.0e}",
        *(f"{sum(seconds[step] for step in group):.2f}" for group in groups),
    ]


def day_rows() -> Iterator[list[object]]:
    for study in "ieee39", "ieee118":
        path = CONFIGS / f"{study}.yaml"
        yield day_row(
            study, **alternate({"central": ["central", path], "federated": ["run", path]}, 5)
        )


def draw_outputs(area: str = "iso1") -> None:
    outputs_mw = {}
    for command in "central", "run":
        with TemporaryDirectory() as folder:
            ccopf(command, CONFIGS / "ieee39.yaml", "--out", folder)
            agent = open_run_folder(Path(folder)).agents[area]
            outputs_mw[command], units = agent.dispatch_mw(), agent.region.generators.number
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for unit, central_mw, federated_mw in zip(units, *outputs_mw.values(), strict=True):
        hours = np.arange(1, len(central_mw) + 1)
        [line] = axes.plot(hours, central_mw, label=f"generator {unit}, central")
        style = {"color": line.get_color(), "fillstyle": "none"}
        axes.plot(hours, federated_mw, "o", label=f"generator {unit}, federation", **style)
    axes.set(xlabel="Period", ylabel="Output (MW)", title=f"{area} of the 39-bus day, under te")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=120)
    print(f"\nWrote {FIGURE}")


if __name__ == "__main__":
    use_two_cores()
    print_table(
        ["Size", "APC error", "Masked error", "APC (s)", "Masked (s)", "APC iterations"],
        inverse_rows(),
    )
    print_table(
        [
            *("Study", "Central cost", "Federation's cost", "Error"),
            *("Formulate, encrypt (s)", "Share (s)", "Solve, decrypt (s)"),
        ],
        day_rows(),
    )
    draw_outputs()
