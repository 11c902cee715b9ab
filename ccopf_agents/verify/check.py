"""Ask the three questions of a finished run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from ccopf_agents.errors import InputError, NoAcSolutionError, SolverError
from ccopf_agents.files.validation import listing
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.run_folder.folder import RunFolder
from ccopf_agents.verify.chance import check_chance
from ccopf_agents.verify.constraints import all_constraints
from ccopf_agents.verify.findings import Verification, dispatch_digest
from ccopf_agents.verify.group import TOLERANCE
from ccopf_agents.verify.operation import NoPowerFlowError, Operation
from ccopf_agents.verify.optimum import check_optimum, check_verdict, without_dispatch
from ccopf_agents.verify.physics import check_physics
from ccopf_agents.verify.reference import solve_reference
from ccopf_agents.verify.samples import DEFAULT_SAMPLES, FEWEST_SAMPLES, MOST_SAMPLES

_ABSURD = 1e12


def verify_run(run: RunFolder, samples: int = DEFAULT_SAMPLES, seed: int = 0) -> Verification:
    """Reads the result files as they are on disk now, and writes nothing."""
    _require_verifiable(run, samples, seed)
    status: Final = "infeasible" if run.summary.status == "infeasible" else "optimal"
    answer = partial(
        Verification,
        status=status,
        dispatch_digest=dispatch_digest(run),
        power_flow=run.federation.power_flow,
    )
    if status == "infeasible":
        verdict = check_verdict(_central_cost(run))
        return answer(passed=verdict.passed, optimum=verdict)
    if faults := list(_schedule_faults(run)):
        return answer(passed=False, optimum=without_dispatch(faults, _central_cost(run)))

    stated = {agent.region: agent.result() for agent in run.agents.values()}
    edits = [
        f"The {file} of {name} has changed since the run."
        for name, agent in run.agents.items()
        for file in agent.edited_files(stated[agent.region])
    ]
    operation = Operation(run.federation, stated)
    try:
        constraints = all_constraints(operation, alone=run.summary.alone)
    except NoPowerFlowError as error:
        faults = [*edits, str(error)]
        return answer(passed=False, optimum=without_dispatch(faults, _central_cost(run)))

    faults = [*edits, *_misstated_totals(run, stated)]
    optimum = check_optimum(operation, constraints, _central_cost(run), faults)
    if run.summary.bound_words:
        held = "The central solve holds the run's commitment."
        optimum = replace(optimum, notes=(f"{held} {run.summary.bound_words}", *optimum.notes))
    has_wind = bool(run.federation.wind.names)
    chance = check_chance(operation, constraints, samples, seed) if has_wind else None
    return answer(
        passed=optimum.passed and (chance is None or chance.passed),
        optimum=optimum,
        chance=chance,
        physics=None if operation.is_ac else check_physics(operation, seed),
    )


def _require_verifiable(run: RunFolder, samples: int, seed: int) -> None:
    if not FEWEST_SAMPLES <= samples <= MOST_SAMPLES:
        raise InputError(f"samples should be from {FEWEST_SAMPLES:,} to {MOST_SAMPLES:,}.")
    if seed < 0:
        raise InputError("seed should be 0 or more.")
    if run.summary.status == "failed":
        reason = run.summary.error.message if run.summary.error else ""
        raise InputError(f"{run.path} holds a failed run, with no result to verify. {reason}")
    if not run.is_whole:
        missing = [name for name in run.federation.members if name not in run.agents]
        raise InputError(
            f"{run.path} lacks the data of {listing(missing)}, and verifying needs the whole "
            "grid. Name the folder that `ccopf run` or `ccopf central` wrote."
        )


def _schedule_faults(run: RunFolder) -> Iterator[str]:
    """A run never writes such a file, so it fails the check and is not bad input."""
    for agent in run.agents.values():
        _ = agent.region  # A damaged region file is bad input, so it is read outside the `try`.
        try:
            tables = agent.schedule()
        except InputError as error:
            yield str(error)
            continue
        for table, columns in tables.items():
            for column, values in columns.items():
                for row, period in np.argwhere(np.abs(values) > _ABSURD)[:1].tolist():
                    yield (
                        f"{agent.path / table}.csv: {values[row, period]:g} is no possible "
                        f"{column}, in {run.federation.calendar.period(period + 1)}."
                    )


def _misstated_totals(run: RunFolder, stated: Mapping[Region, RegionResult]) -> Iterator[str]:
    """The energy that the summary gives as curtailed or shed must be that of the tables."""
    for name, agent in run.agents.items():
        for key, device in agent.region.devices.items():
            for total, column in device.totals.items():
                mwh = run.federation.period_hours * stated[agent.region].devices[key][column].sum()
                if abs(mwh - (getattr(agent.summary, total) or 0)) > TOLERANCE["MWh"]:
                    yield f"The {key}.csv of {name} adds up to {mwh:,.4f} MWh, unlike its {total}."


def _central_cost(run: RunFolder) -> float | None:
    try:
        results = solve_reference(run)
    except (NoAcSolutionError, SolverError) as error:
        raise SolverError(
            f"{run.path} could not be verified: the central solve that it is compared with found "
            f"no answer. That says nothing against the run. The solve's message: {error}"
        ) from error
    return None if results is None else float(next(iter(results.values())).objective)
