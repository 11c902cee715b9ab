"""`power_flow: ac` against PYPOWER's AC OPF, and its time against `dlpf`. Exits 1 on a miss.

`python -m benchmarks.ac cases [TEXT...]` takes every packaged case up to 600 buses whose name
contains any TEXT. `python -m benchmarks.ac time` times two days. With no argument it does both.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import (
    CONFIGS,
    alternate,
    print_table,
    reference_study,
    use_two_cores,
    write_study,
)
from ccopf_agents.errors import CcopfError, InputError
from ccopf_agents.study.cases.named import LIBRARIES, PYPOWER_CASES, library_files
from ccopf_agents.study.cases.read import read_tables
from tests.support.ac_opf import ac_optimum
from tests.support.ac_studies import gaps_to, one_period
from tests.support.federation import solve_in_memory

MAX_BUSES = 600
LARGER_THAN_ANY_SUCH_CASE_BYTES = 500_000
REGIONS = 4
COST_TOLERANCE = 1e-5
PRICE_TOLERANCE = 0.01
TIMES_DLPF = 4
REPEATS = 3


def small_cases() -> Iterator[tuple[str, int]]:
    """Each one's name, and its number of buses."""
    specs = list(PYPOWER_CASES)
    for library in LIBRARIES:
        files = library_files(library).items()
        small = [
            name for name, path in files if path.stat().st_size < LARGER_THAN_ANY_SUCH_CASE_BYTES
        ]
        specs += [f"{library}:{name}" for name in small]
    for spec in specs:
        if (buses := len(read_tables(spec, Path()).bus)) <= MAX_BUSES:
            yield spec, buses


def compare(spec: str, regions: int) -> tuple[str, tuple[float, float], str]:
    """The outcome, the gaps in cost and in price, and what to say about them."""
    try:
        study = one_period(spec, regions)
    except InputError as error:
        return "refused", (0, 0), str(error)
    optimum = ac_optimum(spec)
    try:
        results = solve_in_memory(study)
    except CcopfError as error:
        return "MISSED" if optimum else "neither", (0, 0), " ".join(str(error).split())
    rounds = f"{next(iter(results.values())).statistics['ac_rounds']} rounds"
    if optimum is None:
        return "ours only", (0, 0), rounds
    gaps = gaps_to(optimum, study, results)
    matches = gaps[0] <= COST_TOLERANCE and gaps[1] <= PRICE_TOLERANCE
    return (
        "match" if matches else "MISSED",
        gaps,
        f"{rounds}, cost {gaps[0]:.0e}, price {gaps[1]:.0e}",
    )


def cases_match(wanted: list[str]) -> bool:
    counts: Counter[str] = Counter()
    worst = 0.0, 0.0
    for spec, buses in small_cases():
        if not wanted or any(text in spec for text in wanted):
            outcome, gaps, detail = compare(spec, min(REGIONS, buses))
            print(f"{spec:32} {buses:4}  {outcome:10} {detail[:120]}", flush=True)
            counts[outcome] += 1
            worst = max(worst[0], gaps[0]), max(worst[1], gaps[1])
    tally = ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
    print(f"{counts.total()} cases: {tally}.")
    print(f"Largest gaps: {worst[0]:.1e} of the cost, and {worst[1]:.1e} $/MWh in a price.")
    return bool(counts) and not counts["MISSED"]


def times_hold() -> bool:
    use_two_cores()
    rows, ratios = [], []
    with TemporaryDirectory() as folder:
        texas = reference_study("texas2000") | {"balancing": "shared", "shedding_cost": 10_000}
        studies = {"rts_gmlc": CONFIGS / "rts_gmlc.yaml", "texas2000": write_study(texas, folder)}
        for name, path in studies.items():
            commands = {model: ["run", path, "--power-flow", model] for model in ("dlpf", "ac")}
            dlpf, ac = alternate(commands, REPEATS).values()
            ratios.append(ac.seconds / dlpf.seconds)
            counts = ac.summary.statistics
            times = (f"{seconds:.1f}" for seconds in (dlpf.seconds, ac.seconds, ratios[-1]))
            sizes = (f"{mb:.0f}" for mb in (ac.agent_mb, ac.sent_mb))
            rows.append([f"`{name}`", *times, counts["ac_rounds"], counts["newton_steps"], *sizes])
    header = "Study", "`dlpf` (s)", "`ac` (s)", "Ratio", "AC rounds", "Newton steps"
    print_table([*header, "MB per agent", "MB sent"], rows)
    return max(ratios) <= TIMES_DLPF


def main(part: str = "", *wanted: str) -> int:
    held = [part == "time" or cases_match(list(wanted)), part == "cases" or times_hold()]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
