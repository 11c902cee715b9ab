"""Choose the regions and the network model of a first study, and write it."""

import os
from pathlib import Path

import numpy as np

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InfeasibleError, InputError, SolverError
from ccopf_agents.files.bounds import MAX_ISOS
from ccopf_agents.files.paths import portable
from ccopf_agents.files.text import refuse_existing, write_new_text
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.starter.texts import cost_table_text, shedding_cost, study_text
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.cases.read import is_named, read_case
from ccopf_agents.study.load import load_study
from ccopf_agents.study.regions.assign import assign_buses

_DEFAULT_REGIONS = 3
_MOST_BUSES_TO_TRY = 15_000


def write_study(
    case: str, regions: str | None, generators: Path | None, out: Path
) -> tuple[str, list[str]]:
    """Returns what the study holds, in a few words, and notes on it."""
    refuse_existing(out)
    # Paths mean here what they will mean in the study.
    case, regions = portable(case), regions and portable(regions)
    grid = read_case(case, Path(), generators, require_costs=False)
    regions = regions or _default_regions(grid)
    names = assign_buses(regions, grid, Document("ccopf init", None), Path())
    paths = {"case": None if is_named(case) else case, "generators": generators}
    if not (regions.isdecimal() or regions in ("from_case", "from_zones")):
        paths["regions"] = regions
    keys: dict[str, object] = {
        "case": case,
        "generators": generators,
        "regions": int(regions) if regions.isdecimal() else regions,
        "topology": "ties",
        "protocol": "secure-sum",
        "balancing": "shared",
    }
    unpriced = grid.generators.take(grid.generators.cost == None)  # noqa: E711
    if len(unpriced):
        table = generators or out.with_name(f"{out.stem}_generators.csv")
        if generators is None:
            write_new_text(table, cost_table_text(unpriced))
        paths["generators"] = table
        keys["power_flow"] = _possible_models(grid)[0]
        remark = f"{len(unpriced)} units have no cost. Fill in their costs in {table} first."
    else:
        keys["power_flow"], remark = _feasible_model(grid, keys)
    keys["shedding_cost"] = shedding_cost(grid.generators)
    keys |= {key: _relative(path, out.parent) for key, path in paths.items() if path}
    load_mw = grid.buses.load_mw[:, 0]
    farm = int(grid.buses.number[load_mw.argmax()]), float(f"{load_mw.max() / 10:.1g}") or 1.0
    write_new_text(out, study_text({k: v for k, v in keys.items() if v is not None}, *farm))

    outline = f"{len(grid.buses):,} buses in {len(names)} regions, {keys['power_flow']}"
    return outline, [note for note in (*grid.notes, remark) if note]


def _default_regions(case: Case) -> str:
    if 1 < len(set(case.area.tolist())) <= MAX_ISOS:
        return "from_case"
    return str(min(_DEFAULT_REGIONS, len(case.buses)))


def _possible_models(case: Case) -> list[str]:
    """The network models that have a meaning on this case, the better first."""
    if np.isnan(case.buses.held_voltage_pu).all():
        return ["dc"]
    return ["dlpf", "dc"] if case.branches.x_pu.all() else ["dlpf"]


def _feasible_model(case: Case, keys: dict[str, object]) -> tuple[str, str]:
    """The best network model under which the case needs no shedding, and what to say about it."""
    models = _possible_models(case)
    if len(case.buses) > _MOST_BUSES_TO_TRY:
        load_study(keys | {"power_flow": models[-1]})
        return models[-1], ""
    remark = ""
    for model in models:
        study = load_study(keys | {"power_flow": model})
        try:
            solve_central(study.federation, study.regions)
        except InfeasibleError as error:
            cause = f": {error.shortfalls[0]}" if error.shortfalls else ""
            remark = f"Under {model} the case is infeasible without shedding{cause}."
        except (InputError, SolverError) as error:
            remark = f"Under {model} the case could not be solved. {error}"
        else:
            return model, remark
    return models[-1], f"{remark} Check `limits` and `load_profile` first."


def _relative(path: str | Path, folder: Path) -> str:
    """`path` as a study in `folder` names it."""
    target = Path(path).parent.resolve() / Path(path).name
    try:
        name = Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return target.as_posix()
    # Far from the study, an absolute path is the one that survives moving the study.
    return target.as_posix() if name.startswith("../../../") else name
