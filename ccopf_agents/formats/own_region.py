"""An ISO's region from a case of its own buses, its tie lines and their far buses alone."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from ccopf_agents.files.validation import Name, listed, listing, refuse_newer_format, validate
from ccopf_agents.files.values import MAY_BE_EMPTY, MAY_BE_NONE, Element, NotNegative, Section
from ccopf_agents.files.yaml_file import Document, read_yaml
from ccopf_agents.formats.region_checks import check_membership
from ccopf_agents.model.arrays import Ints
from ccopf_agents.model.federation import SECTIONS, SETTINGS, Federation
from ccopf_agents.model.region import Region
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.commitment import kind_of
from ccopf_agents.study.load import case_of, load_grid
from ccopf_agents.study.schema import StudyFile
from ccopf_agents.study.split import split_grid
from ccopf_agents.study.study import labelled

_VERSION = 1


class _OwnWind(Section):
    """The farms and their error are public, and stand in the federation file."""

    curtailment_cost: Annotated[NotNegative | None, MAY_BE_NONE] = None


class _OwnKeys(Section):
    """A description has these keys, and those of a study that concern one region."""

    format_version: Literal[1] = 1
    name: Name
    far_buses: dict[Name, list[Element]] = Field({})
    farm_buses: dict[Name, Element] = Field({})
    reference_bus: Annotated[
        Element | None, BeforeValidator(lambda value: None if value == "none" else value)
    ] = None
    wind: Annotated[_OwnWind, MAY_BE_EMPTY] = Field(default_factory=_OwnWind.model_construct)


_PUBLIC_KEYS = {"regions", "topology", *SETTINGS, *SECTIONS} - {"commitment"}
"""A given commitment is private, and only its kind is public."""
_STUDY_KEYS = [
    key for key in StudyFile.model_fields if key not in (*_PUBLIC_KEYS, *_OwnKeys.model_fields)
]
# A study's own schema checks its keys.
_UNCHECKED: dict[str, Any] = dict.fromkeys(_STUDY_KEYS, (object, None))
_Description = create_model("_Description", __base__=_OwnKeys, **_UNCHECKED)


def build_region(path: Path, federation: Federation) -> tuple[Region, list[str]]:
    """The region that the description at `path` gives, and lines on how its files were read."""
    document, folder = read_yaml(path), path.parent
    refuse_newer_format(document, _VERSION)
    own = validate(_Description, document)
    study_keys: dict[str, object] = {"load_profile": [1.0] * federation.periods}
    if federation.commitment == "optimised":
        study_keys["commitment"] = "optimised"
    study_keys |= {key: value for key, value in document.data.items() if key in _STUDY_KEYS}
    spec = validate(StudyFile, replace(document, data=study_keys))
    if kind_of(spec.commitment) != federation.commitment:
        is_given = federation.commitment == "given"
        fix = "Name this ISO's commitment.csv here" if is_given else "Remove this key"
        raise document.error(
            ["commitment"], f"the federation file has `commitment: {federation.commitment}`. {fix}."
        )
    spec.period_hours, spec.power_flow = federation.period_hours, federation.power_flow
    case = case_of(spec, folder, partial=True)
    bus_rows = _bus_rows(own, case, document)
    own_rows = bus_rows[own.name]
    loaded = load_grid(
        spec,
        _own_part(case, own, own_rows, document),
        {own.name: own_rows},
        own.farm_buses,
        own.wind.curtailment_cost,
        document,
        folder,
        own_buses=case.buses.number[own_rows],
    )
    if difference := loaded.calendar.difference(federation.calendar):
        raise document.error(
            ["day" if spec.day else "load_profile"],
            f"{difference} in the federation file. Pick that `day`, or correct its `start`.",
        )
    region = split_grid(loaded.grid, bus_rows)[0]
    check_membership(region, federation, str(path))
    notes = [*loaded.notes, *_ignored_at_far_buses(case, own_rows), *_shared_devices(region)]
    return region, labelled(loaded.readings, notes, loaded.warnings)


def _bus_rows(own: _OwnKeys, case: Case, document: Document) -> dict[str, Ints]:
    """The rows of the ISO's own buses, and then of each other ISO's."""
    numbers, branches = case.buses.number, case.branches
    far = [bus for buses in own.far_buses.values() for bus in buses]
    is_tie = np.isin(branches.from_bus, far) != np.isin(branches.to_bus, far)
    tied = {*branches.from_bus[is_tie].tolist(), *branches.to_bus[is_tie].tolist()}
    tied.update(case.dc_lines.terminals.ravel().tolist())
    for owner, buses in own.far_buses.items():
        place = ("far_buses", owner)
        if owner == own.name:
            raise document.error(place, "this is the ISO itself. List only other ISOs' buses.")
        for bus in buses:
            if far.count(bus) > 1:
                raise document.error(place, f"bus {bus} is listed twice. Keep one.")
            if bus not in tied:
                raise document.error(
                    place, f"{case.source} has no tie line in service to bus {bus}. Remove it."
                )
    rows = {own.name: np.flatnonzero(~np.isin(numbers, far))}
    return rows | {name: np.flatnonzero(np.isin(numbers, b)) for name, b in own.far_buses.items()}


def _own_part(case: Case, own: _OwnKeys, own_rows: Ints, document: Document) -> Case:
    """The case with no load at far buses, and with the chosen reference bus."""
    buses = case.buses
    is_own = np.isin(np.arange(len(buses)), own_rows)
    named = {("farm_buses", farm): bus for farm, bus in own.farm_buses.items()}
    for place, bus in [*named.items(), (("reference_bus",), own.reference_bus)]:
        if bus is not None and bus not in buses.number[is_own]:
            raise document.error(place, f"bus {bus} is not one of this ISO's own. Choose another.")
    is_reference = buses.is_reference
    if "reference_bus" in own.model_fields_set:
        is_reference = buses.number == own.reference_bus
    buses = replace(
        buses,
        is_reference=is_reference,
        load_mw=np.where(is_own[:, None], buses.load_mw, 0.0),
        load_mvar=np.where(is_own[:, None], buses.load_mvar, 0.0),
    )
    return replace(case, buses=buses)


def _shared_devices(region: Region) -> list[str]:
    """A mistyped bus looks like another ISO's, so say how each was taken."""
    notes = []
    for key, device in region.devices.items():
        if far := np.setdiff1d(device.terminals, region.buses.number).tolist():
            notes.append(
                f"{key}: another region is taken to hold {listed(far, 'bus', 'buses')}. The ISO "
                "there must list the same device, with the same values."
            )
    return notes


def _ignored_at_far_buses(case: Case, own_rows: Ints) -> list[str]:
    buses = case.buses
    is_used = buses.load_mw.any(axis=1) | np.isin(buses.number, case.generators.bus)
    is_used |= case.fixed_generation_mw != 0
    is_used[own_rows] = False
    if not is_used.any():
        return []
    far = listing(buses.number[is_used].tolist())
    return [f"Loads and generators at far bus {far} are left out: they are another ISO's."]
