"""A study's `commitment`: which of the units' columns count, and a commitment that is given."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.paths import locate
from ccopf_agents.files.table import read_table
from ccopf_agents.files.validation import listing
from ccopf_agents.files.yaml_file import Document, read_yaml
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.commitment import broken_rules, columns_in_use
from ccopf_agents.model.federation import Commitment
from ccopf_agents.model.region import Generators
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.schema import StudyFile
from ccopf_agents.study.series.read import SeriesFiles

_FILE = "commitment.csv"


def kind_of(commitment: str) -> Commitment:
    """What all ISOs know of it."""
    return "none" if commitment == "none" else "optimised" if commitment == "optimised" else "given"


def with_commitment(
    units: Generators,
    spec: StudyFile,
    case: Case,
    periods: int,
    files: SeriesFiles,
    document: Document,
) -> tuple[Generators, list[str]]:
    """The units as the study's `commitment` leaves them, and notes."""
    units = replace(units, committed=np.ones((len(units), periods)))
    if spec.commitment == "none":
        # Most cases have start costs, and no one has asked for those.
        unused = [name for name in columns_in_use(units) if not name.endswith("_cost")]
        note = f"Without `commitment` every unit is on, so {listing(unused)} has no effect."
        defaults: dict[str, Any] = dict.fromkeys(columns_in_use(units))
        return replace(units, **defaults), [note] if unused else []
    for row in np.flatnonzero(np.minimum(units.start_cost, units.stop_cost) < 0).tolist():
        raise document.error(
            ["commitment"],
            f"{units.words(row)} has a negative STARTUP or SHUTDOWN in {case.source}. Give its "
            "start_cost and stop_cost in a generator table.",
        )
    if spec.commitment == "optimised":
        return units, []
    path = locate(spec.commitment, files.folder)
    units = replace(units, committed=_read_states(path, units, case, periods))
    for row, _, fault in broken_rules(units, periods, files.period_hours):
        raise InputError(f"{path}: {units.words(row)} {fault}")
    return units, _notes_on_shares(path, spec)


def _read_states(path: Path, units: Generators, case: Case, periods: int) -> Floats:
    files = (
        [*path.glob(_FILE), *sorted(path.glob(f"agents/*/{_FILE}"))] if path.is_dir() else [path]
    )
    if not files:
        raise InputError(f"{path} holds no {_FILE}. Name a run with `commitment`, or such a file.")
    row_of = {number: row for row, number in enumerate(units.number.tolist())}
    states = np.full((len(units), periods), np.nan)
    for file in files:
        table = read_table(file, ("period",))
        columns = (table.integers(table.require(name)) for name in ("period", "generator", "on"))
        for line, (period, number, on) in enumerate(np.column_stack(list(columns)).tolist()):
            if on not in (0, 1):
                raise table.error(line, f"on is {on}. Write 0 or 1.")
            if not 1 <= period <= periods:
                raise table.error(line, f"period {period} is not between 1 and {periods}.")
            if number not in row_of:
                if on or number not in case.idle_generators:
                    raise table.error(line, f"generator {number} is not in service. Remove it.")
            elif np.isnan(states[row_of[number], period - 1]):
                states[row_of[number], period - 1] = on
            else:
                raise table.error(line, f"generator {number} has two rows in period {period}.")
    for row, period in np.argwhere(np.isnan(states))[:1].tolist():
        raise InputError(
            f"{path} has no row for {units.words(row)} in period {period + 1}. Give one for every "
            "unit in service and every period."
        )
    return states


def _notes_on_shares(run: Path, spec: StudyFile) -> list[str]:
    public = run / "federation.yaml"
    if "participation" in spec.model_fields_set or not (spec.wind and public.is_file()):
        return []
    settings = read_yaml(public).data
    if not isinstance(settings, dict) or settings.get("participation") != "optimised":
        return []
    return [
        f"{run} had optimised shares, and this study has proportional ones, which may cost more or "
        "break a limit. To repeat that run, write `participation: optimised`."
    ]
