"""How good the ISOs' commitments are: on days of the shipped study, or on small random grids."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ccopf_agents as ccopf
from benchmarks.measure import CONFIGS, print_table, timed
from ccopf_agents.errors import InfeasibleError, NoCommitmentError
from tests.reference.commitment import least_cost
from tests.support.commands import CCOPF
from tests.support.federation import objective_of, solve
from tests.support.random_commitment import random_commitment_study

DAYS = [f"2020-{month:02}-15" for month in range(1, 13)]


def day_rows(days: Sequence[str]) -> Iterator[list[str]]:
    for day in days:
        with TemporaryDirectory() as folder:
            study = CONFIGS / "rts_gmlc_commitment.yaml"
            seconds = timed([*CCOPF, "run", study, "--day", day, "--out", folder])[0]
            run = ccopf.open_run(Path(folder))
            gap, verdict = 1 - run.lower_bound / run.cost, "yes" if run.verify().passed else "no"
            yield [
                day,
                f"{run.cost:,.0f}",
                f"{gap:.1%}",
                f"{run.shed_mwh:.0f}",
                verdict,
                f"{seconds:.0f}",
            ]


def grid_row(count: int) -> list[object]:
    """Only feasible grids with several ISOs count, since one ISO alone solves the whole MILP."""
    gaps, missed = [], 0
    for seed in range(count):
        study = random_commitment_study(seed)
        if len(study.regions) > 1 and (best := least_cost(study)) is not None:
            try:
                gaps.append((objective_of(solve(study, "secure-sum")) - best) / abs(best))
            except NoCommitmentError:
                missed += 1
            except InfeasibleError as error:
                raise SystemExit(f"Grid {seed} is feasible, but was refused: {error}") from error
    within = [np.count_nonzero(np.array(gaps) <= most) for most in (1e-3, 1e-2, 5e-2)]
    return [len(gaps) + missed, *within, f"{max(gaps):.0%}", missed]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["days", "grids"])
    parser.add_argument("--days", nargs="+", default=DAYS)
    parser.add_argument("--grids", type=int, default=100, help="how many to draw")
    options = parser.parse_args()
    if options.part == "days":
        titles = ["Day", "Cost ($)", "Gap to the relaxation", "Shed (MWh)", "Verifies", "Time (s)"]
        print_table(titles, day_rows(options.days))
    else:
        titles = ["Grids", "Within 0.1%", "Within 1%", "Within 5%", "Worst", "None found"]
        print_table(titles, [grid_row(options.grids)])
