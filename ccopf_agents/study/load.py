"""From a study file to the public federation and one private region per ISO."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ccopf_agents.errors import InputError
from ccopf_agents.files.frames import Frame
from ccopf_agents.files.paths import locate, portable
from ccopf_agents.files.text import has_guessed_characters
from ccopf_agents.files.validation import refuse_newer_format, validate
from ccopf_agents.files.yaml_file import Document, printable, read_yaml
from ccopf_agents.model.arrays import Ints
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.federation import SECTIONS
from ccopf_agents.model.region import Region
from ccopf_agents.model.wind import Wind
from ccopf_agents.protocols.table import name_fault
from ccopf_agents.study.availability import dropped_availability
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.cases.read import is_pandapower_net, read_case
from ccopf_agents.study.commitment import kind_of
from ccopf_agents.study.dating import calendar_of
from ccopf_agents.study.examples import EXAMPLES
from ccopf_agents.study.from_python import Objects
from ccopf_agents.study.grid import check_model_fits, idle_limit_notes, shape_grid
from ccopf_agents.study.regions.assign import assign_buses
from ccopf_agents.study.regions.topology import links_of
from ccopf_agents.study.scale import scale_warnings
from ccopf_agents.study.schema import FORMAT_VERSION, StudyFile
from ccopf_agents.study.series.demand import read_load
from ccopf_agents.study.series.read import SeriesFiles
from ccopf_agents.study.settings import federation_of
from ccopf_agents.study.split import split_grid
from ccopf_agents.study.study import SplitStudy
from ccopf_agents.study.wind.farms import farm_buses, read_wind

BUILT_IN_STUDY = EXAMPLES / "ieee39.yaml"

_SECTIONS = (*SECTIONS, "limits", "wind")
_CASE_SUFFIXES = (".m", ".mat", ".raw")
_NO_FRAMES: Mapping[str, Frame] = {}


def load_study(source: object, overrides: Mapping[str, object] | None = None) -> SplitStudy:
    """Read, check and split a study file, a mapping of the same keys, or the built-in study.

    A mapping's paths are relative to the working directory. `overrides` replace the study's
    keys, except where they are None; `{"risk": {"state": 0.01}}` keeps the rest of `risk`.
    A pandapower network may be the `case`, or the whole `source`. A data frame may stand for a
    series file or for the generator table.
    """
    objects, source = Objects(), {"case": source} if is_pandapower_net(source) else source
    original, folder, name = _opened(source, objects)
    document = _overridden(original, objects.plain(overrides or {}))
    refuse_newer_format(document, FORMAT_VERSION)
    spec = validate(StudyFile, document)
    case = case_of(spec, folder, objects.network(spec.case), frames=objects.frames)
    study = _build(spec, case, document, folder, name, objects.frames)
    dropped = dropped_availability(original.data, document.data)
    return replace(study, notes=(*study.notes, *map(printable, [*objects.notes, *dropped])))


def _opened(source: object, objects: Objects) -> tuple[Document, Path, str]:
    """The study, the folder that its paths start from, and its name unless it gives one."""
    if isinstance(source, Mapping):
        return Document("study", objects.plain(source)), Path(), "study"
    if not isinstance(source, str | os.PathLike | None):
        raise InputError(
            f"A study cannot be an object of the type {type(source).__name__}. Give the path of a "
            "study file, a mapping with its keys, or a pandapower network."
        )
    path = BUILT_IN_STUDY if source is None else Path(source)
    if path.suffix.lower() in _CASE_SUFFIXES:
        raise InputError(f"{path} is a case, not a study. `ccopf init` writes a study for it.")
    return read_yaml(path), path.parent, path.stem


def case_of(
    spec: StudyFile,
    folder: Path,
    network: object = None,
    *,
    partial: bool = False,
    frames: Mapping[str, Frame] = _NO_FRAMES,
) -> Case:
    """The case that `spec` names, or else `network`, with the changes of the generator table."""
    name = spec.generators
    table = None if name is None else frames.get(name) or locate(name, folder)
    source = portable(spec.case) if network is None else network
    return read_case(source, folder, table, partial=partial)


class LoadedGrid(NamedTuple):
    grid: Region
    wind: Wind
    calendar: Calendar
    """As the series give it."""
    readings: tuple[str, ...]
    notes: list[str]
    warnings: tuple[str, ...]


def load_grid(
    spec: StudyFile,
    case: Case,
    bus_rows: Mapping[str, Ints],
    farms: Mapping[str, int],
    curtailment_cost: float | None,
    document: Document,
    folder: Path,
    own_buses: Ints | None = None,
    frames: Mapping[str, Frame] = _NO_FRAMES,
) -> LoadedGrid:
    """`case` with its series, limits and devices. With `own_buses`, it is one ISO's alone."""
    files = SeriesFiles(
        folder, spec.day, spec.period_hours, spec.date_order, days=spec.days, frames=frames
    )
    load = read_load(spec.load_profile, case, bus_rows, files, farms)
    wind = read_wind(spec.wind, load.mw.shape[1], files, document, folder)
    grid = shape_grid(spec, case, load, farms, curtailment_cost, files, document, own_buses)
    if spec.day and not files.has_dates:
        raise document.error(["day"], "no series has dates to pick this day from. Remove `day`.")
    if spec.days > 1 and not spec.day:
        raise document.error(["days"], "counts from `day`, which is missing. Add the first day.")
    notes = [*case.notes, *files.notes, *idle_limit_notes(grid, spec.limits)]
    notes, warnings = list(map(printable, notes)), tuple(scale_warnings(case, grid, wind))
    calendar = calendar_of(files.period_rows, load[0].shape[1], files.period_hours)
    return LoadedGrid(grid, wind, calendar, tuple(files.readings), notes, warnings)


def _build(
    spec: StudyFile,
    case: Case,
    document: Document,
    folder: Path,
    default_name: str,
    frames: Mapping[str, Frame],
) -> SplitStudy:
    bus_rows = assign_buses(spec.regions, case, document, folder)
    farms = farm_buses(spec.wind, case, document)
    curtailment_cost = spec.wind.curtailment_cost if spec.wind else None
    grid, wind, calendar, readings, notes, warnings = load_grid(
        spec, case, bus_rows, farms, curtailment_cost, document, folder, frames=frames
    )
    regions = split_grid(grid, bus_rows)
    members = tuple(bus_rows)
    ties = [(region.name, other) for region in regions for other in region.far_buses.values()]
    federation = federation_of(
        spec,
        document,
        name=printable(spec.name or default_name),
        members=members,
        links=links_of(spec.topology, members, ties, document),
        periods=grid.buses.load_mw.shape[1],
        wind=wind,
        commitment=kind_of(spec.commitment),
        period_hours=calendar.period_hours,
        start=spec.start or calendar.start,
        clock_changes=spec.clock_changes or (() if spec.start else calendar.clock_changes),
    )
    if difference := calendar.difference(federation.calendar):
        raise document.error(
            ["start" if spec.start else "clock_changes"],
            f"{difference} here. Remove this key: `day` picks the rows of a series.",
        )
    if fault := name_fault(federation.protocol):
        raise document.error(["protocol"], fault)
    check_model_fits(grid, federation, document)
    notes += _encoding_notes(spec, members, grid, Path(document.source), folder)
    if spec.limits.lines == "wind" and not farms:
        notes.append("limits.lines is `wind`, but there is no farm: no flow is limited.")
    protocol_named = "protocol" in spec.model_fields_set
    return SplitStudy(federation, regions, tuple(notes), readings, warnings, protocol_named)


def _encoding_notes(
    spec: StudyFile, members: tuple[str, ...], grid: Region, study_file: Path, folder: Path
) -> list[str]:
    """A legacy code page can only be guessed, which matters where names are not plain ASCII."""
    regions_file = locate(spec.regions, folder) if isinstance(spec.regions, str) else study_file
    labels = [column for device in grid.devices.values() for column in device.labels.values()]
    names = [(regions_file, members), *((study_file, column.tolist()) for column in labels)]
    return [
        f"{path} is not UTF-8 and was read as Windows-1252. If a name looks wrong, save the file "
        "as UTF-8."
        for path in dict.fromkeys(path for path, some in names if not str(some).isascii())
        if has_guessed_characters(path)
    ]


def _overridden(document: Document, overrides: Mapping[str, Any]) -> Document:
    overrides = {key: value for key, value in overrides.items() if value is not None}
    if not overrides or not isinstance(document.data, dict):
        return document
    data = dict(document.data)
    for key, value in overrides.items():
        merges = key in _SECTIONS and isinstance(value, dict) and isinstance(data.get(key), dict)
        data[key] = data[key] | value if merges else value
    lines = {place: line for place, line in document.lines.items() if place[0] not in overrides}
    return Document(document.source, data, lines)
