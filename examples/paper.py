"""The paper's case study: its three tables, its figure, and a plot of consensus converging.

python examples/paper.py [--out DIR] [--sizes 45 90] [--studies ieee39] [--repeats 3]
"""

import argparse
import json
import logging
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import ccopf_agents as ccopf

PARTIES = 9
APC_STOP, AAC_STOP = 1e-4, 1e-10
SETTINGS = {
    "the paper's": {
        "sharing": "aac-fixed",
        "consensus": {"tolerance": AAC_STOP},
        "noise": {"sigma": 2, "gamma": 0.4},
    },
    "default": {},
}
STEPS = {
    "Formulate, encrypt (s)": ("formulate", "encrypt"),
    "Share (s)": ("share",),
    "Solve, decrypt (s)": ("solve", "agree", "decrypt"),
}


def print_table(title, columns, rows):
    print(f"\n{title}\n")
    for cells in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)


# The first table is of random matrices, which are no grids. So both of its methods are written
# out here, and their parties take turns in one process. `blocks` is party × row × column.


def invert_by_masks(blocks, rng):
    """Each party masks its rows, all share those by AAC on a ring, and each unmasks its columns."""
    parties, rows, size = blocks.shape
    masks = rng.standard_normal((parties, rows, rows))
    ring = sum(np.roll(np.eye(parties), shift, axis=0) for shift in (-1, 0, 1)) / 3
    extremes = np.linalg.eigvalsh(ring)[[0, -2]].sum()
    beta = extremes / (2 - extremes)
    mix = (1 + beta) * ring - beta * np.eye(parties)

    held = np.zeros((parties, *blocks.shape))
    held[range(parties), range(parties)] = parties * masks @ blocks
    before, rounds = np.inf, 0
    while np.abs(held - before).max() >= AAC_STOP:
        before, held, rounds = held, np.tensordot(mix, held, 1), rounds + 1
    own_columns = np.eye(size).reshape(size, parties, rows).transpose(1, 0, 2) @ masks
    return np.hstack(np.linalg.solve(held.reshape(parties, size, size), own_columns)), rounds


def apc_parameters(blocks):
    """The optimal γ and η: μηγ = (1 ± ρ)² at the mean projector's extreme eigenvalues μ."""
    least, most = np.linalg.eigvalsh((np.linalg.pinv(blocks) @ blocks).mean(axis=0))[[0, -1]]
    rate = (np.sqrt(most) - np.sqrt(least)) / (np.sqrt(most) + np.sqrt(least))
    product = (1 + rate) ** 2 / most
    half_sum = (product + 1 - rate**2) / 2
    spread = np.sqrt(max(half_sum**2 - product, 0.0))
    return half_sum - spread, half_sum + spread


def invert_by_apc(blocks, gamma, eta, stop=APC_STOP):
    """Accelerated projection-based consensus (Azizan-Ruhi, Lahouti, Avestimehr and Hassibi).

    Each party moves its solution of its own rows towards the joint one, within their null space.
    """
    parties, rows, size = blocks.shape
    inverses = np.linalg.pinv(blocks)
    own = inverses @ np.eye(size).reshape(parties, rows, size)
    before, joint, rounds = np.inf, own.mean(axis=0), 0
    while np.abs(joint - before).max() >= stop:
        difference = joint - own
        own += gamma * (difference - inverses @ (blocks @ difference))
        before, joint, rounds = joint, eta * own.mean(axis=0) + (1 - eta) * joint, rounds + 1
    return joint, rounds


def compare_inverses(sizes, repeats):
    def figures(exact, method, *arguments):
        start = time.process_time()
        inverse, rounds = method(*arguments)
        seconds = time.process_time() - start
        return np.abs(inverse / exact - 1).mean(), seconds, rounds

    rng, mask_rng, rows = np.random.default_rng(0), np.random.default_rng(1), []
    for size in sizes:
        trials = []
        for matrix in rng.standard_normal((repeats, size, size)):
            exact, blocks = np.linalg.inv(matrix), matrix.reshape(PARTIES, -1, size)
            apc = figures(exact, invert_by_apc, blocks, *apc_parameters(blocks))
            trials.append([apc, figures(exact, invert_by_masks, blocks, mask_rng)])
        medians = np.median(trials, axis=0).T.ravel()
        rows.append(
            [size, *map(format, medians, [".1e", ".1e", ".2f", ".3f", ".0f", ".0f"], strict=True)]
        )
    columns = [f"{m} {f}" for f in ("error", "(CPU s)", "rounds") for m in ("APC", "Masked")]
    print_table("The masked inverse against APC", ["Size", *columns], rows)


def load_example(name, folder, **overrides):
    path = folder / f"{name}.yaml"
    if not path.exists():
        command = [sys.executable, "-m", "ccopf_agents", "init", "--example", name, "--out", path]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return ccopf.load_study(path, **overrides)


def seconds_of(run):
    """By group of steps, at the ISO that took longest, and then from start to end."""
    summary = json.loads((run.folder / "summary.json").read_text(encoding="utf-8"))
    seconds = {step["name"]: step["seconds"] for step in summary["steps"]}
    return [*(sum(seconds[step] for step in steps) for steps in STEPS.values()), run.seconds]


def compare_days(names, repeats, folder):
    costs, times = [], []
    for name in names:
        for label, settings in SETTINGS.items():
            study, trials = load_example(name, folder, **settings), []
            for _ in range(repeats):
                central = ccopf.run_central(study, folder / "central", force=True)
                run = ccopf.run_federation(study, folder / "federated", force=True)
                error = abs(run.cost / central.cost - 1)
                trials.append([error, central.seconds, *seconds_of(run)])
            error, *seconds = np.median(trials, axis=0)
            costs.append([name, label, f"{central.cost:,.5f}", f"{run.cost:,.5f}", f"{error:.0e}"])
            times.append([name, label, len(study.isos), *(f"{s:.2f}" for s in seconds)])
    columns = ["Central ($)", "Federation ($)", "Relative error"]
    print_table("The cost of the day", ["Study", "Settings", *columns], costs)
    columns = ["ISOs", "Central (s)", *STEPS, "Whole run (s)"]
    print_table("The time of each step", ["Study", "Settings", *columns], times)


def draw_outputs(central, run, iso="iso1"):
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for unit in np.unique(run.dispatch.where(iso=iso).generator):
        benchmark, found = (r.dispatch.where(generator=unit) for r in (central, run))
        [line] = axes.plot(benchmark.period, benchmark.p_mw, label=f"generator {unit}, central")
        style = {"color": line.get_color(), "fillstyle": "none"}
        axes.plot(found.period, found.p_mw, "o", label=f"generator {unit}, federation", **style)
    axes.set(xlabel="Period", ylabel="Output (MW)", title=f"{iso} of the 39-bus day, under te")
    axes.legend(frameon=False)
    return figure


def draw_convergence(run):
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for iso in run.isos:
        sharing, adding = (run.consensus.where(iso=iso, phase=p) for p in ("network", "loads"))
        left.plot(sharing.round, sharing.error, linewidth=1)
        right.plot(adding.round, adding.error, linewidth=1, label=iso)
    noisy = adding.noise > 0
    right.plot(adding.round[noisy], adding.noise[noisy], "k--", label=f"noise of {iso}")
    left.set(title="AAC shares the masked network", xlabel="Round", ylabel="Relative error")
    left.set(yscale="log", ylim=(1e-17, 10))
    right.set(title="PP-AAC adds up the loads", xlabel="Round")
    right.legend(frameon=False)
    return figure


def draw_figures(folder, out):
    study = load_example("ieee39", folder, **SETTINGS["the paper's"])
    central = ccopf.run_central(study, folder / "benchmark")
    run = ccopf.run_federation(study, folder / "recorded", record=True)
    out.mkdir(parents=True, exist_ok=True)
    print()
    for name, figure in {
        "outputs-39-bus.png": draw_outputs(central, run),
        "consensus-39-bus.png": draw_convergence(run),
    }.items():
        figure.savefig(out / name, dpi=120)
        print(f"Wrote {out / name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figures")
    parser.add_argument("--sizes", type=int, nargs="+", default=[45, 90, 135, 180])
    parser.add_argument("--studies", nargs="+", default=["ieee39", "ieee118"])
    parser.add_argument("--repeats", type=int, default=3, help="tables give medians of so many")
    options = parser.parse_args()
    if options.repeats < 1 or any(size < 1 or size % PARTIES for size in options.sizes):
        parser.error(f"--repeats must be at least 1, and each size a multiple of {PARTIES}")

    # The paper's masks are not safe for real data, which every run would say again.
    logging.getLogger("ccopf_agents").setLevel(logging.ERROR)
    compare_inverses(options.sizes, options.repeats)
    with TemporaryDirectory() as scratch:
        compare_days(options.studies, options.repeats, Path(scratch))
        draw_figures(Path(scratch), options.out)
