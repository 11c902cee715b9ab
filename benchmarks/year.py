"""Every day of RTS-GMLC's 2020: solved, checked, and replayed against the wind that really blew.

`python -m benchmarks.year --help` lists the options, and docs/year.md has the method. Each result
is kept in a folder, so a run that was stopped goes on where it was.
"""

import argparse
import hashlib
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import CONFIGS
from benchmarks.year_days import DAYS, Day, date_of, read_days
from benchmarks.year_replay import replay
from benchmarks.year_tables import FEDERATED, print_findings
from ccopf_agents.accounts.account import Account
from ccopf_agents.accounts.settlement import net_payment, settle
from ccopf_agents.central.solve import solve_central
from ccopf_agents.devices.generators.block import energy_cost_per_h
from ccopf_agents.errors import CcopfError, InfeasibleError
from ccopf_agents.model.federation import BLOCK_SOLVER, Federation
from ccopf_agents.model.wind import Mixture, WindError
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.operation import Operation
from ccopf_agents.verify.optimum import check_optimum
from tests.support.federation import objective_of, solve_in_memory, with_units

WORKERS = 2


class Variant(NamedTuple):
    error: str
    participation: str = "proportional"
    alone: bool = False
    keeps_minimum_output: bool = True


VARIANTS = {
    "proportional": Variant("mixtures"),
    "optimised": Variant("mixtures", "optimised"),
    "gaussian": Variant("gaussian"),
    "gaussian-optimised": Variant("gaussian", "optimised"),
    "no-margins": Variant("none"),
    "alone": Variant("mixtures", alone=True),
    "no-minimum": Variant("mixtures", keeps_minimum_output=False),
    "no-minimum-alone": Variant("mixtures", alone=True, keeps_minimum_output=False),
}


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    numbers, folder, code = sorted(set(options.days)), options.folder, _code_digest()
    folder.mkdir(parents=True, exist_ok=True)
    records = {name: {n: _kept(folder, n, name) for n in numbers} for name in options.variants}
    missing = {n: [name for name, kept in records.items() if not kept[n]] for n in numbers}
    with ProcessPoolExecutor(WORKERS) as workers:
        jobs = [
            (day.number, name, workers.submit(_solve_and_keep, day, name, folder, code))
            for day in read_days([number for number in numbers if missing[number]])
            for name in missing[day.number]
        ]
        try:
            for number, name, job in jobs:
                record = records[name][number] = job.result()
                print(date_of(number), name, record["status"], *record["problems"], file=sys.stderr)
        finally:
            workers.shutdown(cancel_futures=True)

    print_findings(records)
    if stale := sum(r["code"] != code for by_day in records.values() for r in by_day.values()):
        print(f"\n{stale} results come from other code or data. Empty {folder} to solve afresh.")
    return int(any(r["problems"] for by_day in records.values() for r in by_day.values()))


def solve_day(day: Day, name: str) -> dict:
    """A federated variant must be optimal. For the others, infeasibility is a finding."""
    variant, is_federated = VARIANTS[name], name in FEDERATED
    federation, regions = _federation(day, variant), day.study.regions
    if not variant.keeps_minimum_output:
        regions = with_units(day.study, lambda units: {"p_min_mw": 0 * units.p_min_mw}).regions
    central = partial(solve_central, federation, regions, alone=variant.alone)
    try:
        if is_federated:
            results = solve_in_memory(replace(day.study, federation=federation))
            central_cost = objective_of(central())
        else:
            results = central(BLOCK_SOLVER)
            central_cost = objective_of(results)
    except InfeasibleError as verdict:
        problems = [str(verdict)] if is_federated else []
        short = sorted({shortfall.owner or "the grid" for shortfall in verdict.shortfalls})
        return {"status": "infeasible", "problems": problems, "short": short}
    except CcopfError as error:
        return {"status": "failed", "problems": [str(error)]}

    operation = Operation(federation, {region: results[region.name] for region in regions})
    constraints = all_constraints(operation, alone=variant.alone)
    check = check_optimum(operation, constraints, central_cost, [])
    accounts = [Account(region, federation, results[region.name]) for region in regions]
    settlement = {} if variant.alone else settle(accounts)
    least_per_h = energy_cost_per_h(
        operation.whole.generators, operation.federation, operation.units.lower_mw
    )
    return {
        "status": "optimal",
        "problems": check.problems,
        "gap": check.relative_gap,
        "cost": check.cost,
        "cost_at_minimum": federation.period_hours * least_per_h.sum(),
        "curtailed_mwh": sum(_mwh(iso, "curtailment", "curtailed_mw") for iso in accounts),
        "isos": {
            iso.name: {
                "cost": iso.result.own_cost,
                "payment": net_payment(settlement, iso.name),
                "shed_mwh": _mwh(iso, "shedding", "shed_mw"),
            }
            for iso in accounts
        },
        "replay": replay(operation, constraints, day.real_errors),
    }


def _federation(day: Day, variant: Variant) -> Federation:
    federation, gaussian = day.study.federation, day.gaussian
    error = {
        "mixtures": federation.wind.error,
        "gaussian": WindError((gaussian,)),
        "none": WindError((Mixture(np.ones(1), 0 * gaussian.means, 0 * gaussian.covariances),)),
    }[variant.error]
    wind = replace(federation.wind, error=error)
    return replace(federation, wind=wind, participation=variant.participation)


def _mwh(iso: Account, device: str, column: str) -> float:
    table = iso.result.devices.get(device)
    return iso.over_time(table[column]) if table else 0.0


def _solve_and_keep(day: Day, name: str, folder: Path, code: str) -> dict:
    record, path = solve_day(day, name) | {"code": code}, _path(folder, day.number, name)
    path.with_suffix(".part").write_text(json.dumps(record))
    path.with_suffix(".part").replace(path)
    return record


def _kept(folder: Path, number: int, name: str) -> dict | None:
    """A day that had a problem is solved again."""
    path = _path(folder, number, name)
    record = json.loads(path.read_text()) if path.exists() else None
    return None if not record or record["problems"] else record


def _path(folder: Path, number: int, name: str) -> Path:
    return folder / f"{date_of(number)}-{name}.json"


def _code_digest() -> str:
    patterns = "ccopf_agents/**/*.py", "benchmarks/year*.py", "configs/rts_gmlc*"
    files = sorted(path for pattern in patterns for path in CONFIGS.parent.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.year", description=__doc__)
    parser.add_argument(
        "--days",
        type=_day_numbers,
        default=range(1, DAYS + 1),
        help="days of the year, from 1: a list such as 7,209, or FIRST:LAST:STEP such as 1:366:31",
    )
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--folder", type=Path, default=Path("runs/year"), help="keeps the results")
    return parser


def _day_numbers(text: str) -> list[int]:
    numbers = []
    for part in text.split(","):
        first, *rest = map(int, part.split(":", 2))
        numbers += range(first, (rest or [first])[0] + 1, *rest[1:])
    if not numbers or not 1 <= min(numbers) <= max(numbers) <= DAYS:
        raise argparse.ArgumentTypeError(f"give days from 1 to {DAYS}")
    return numbers


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
