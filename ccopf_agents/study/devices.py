"""A study's devices: its case's, those that it lists, and those that one cost switches on."""

from collections.abc import Mapping

import numpy as np

from ccopf_agents.devices.curtailment.device import Curtailment
from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.shedding.device import Shedding
from ccopf_agents.files.entries import device_of
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.device import Device
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.loads import Load
from ccopf_agents.study.schema import LISTED_DEVICES, StudyFile


def listed_devices(
    spec: StudyFile, case: Case, periods: int, document: Document, own_buses: Ints | None
) -> list[Device]:
    """The case's devices, followed by the study's of the same kind."""
    in_case = [case.storage, case.dc_lines if spec.dc_lines == "optimised" else None]
    devices: dict[str, Device] = {device.key: device for device in in_case if device}
    for key, kind in LISTED_DEVICES.items():
        entries = getattr(spec, key)
        if isinstance(entries, list) and entries:
            added = device_of(kind, entries, periods, document)
            _check_buses(added, case, document, own_buses)
            if isinstance(added, DcLines):
                _refuse_gains(added, document)
            devices[key] = _joined(devices[key], added, document) if key in devices else added
    return list(devices.values())


def _check_buses(device: Device, case: Case, document: Document, own_buses: Ints | None) -> None:
    """For one ISO alone, a device needs just one of its ends among `own_buses`."""
    unknown = ~np.isin(device.terminals, case.buses.number if own_buses is None else own_buses)
    problem = "{} has no bus {} in service."
    if own_buses is not None:
        unknown &= unknown.all(axis=0)
        problem = "this ISO's own part of {} has no bus {} in service."
    for row, end in np.argwhere(unknown.T).tolist():
        raise document.error(
            (device.key, row, device.bus_columns[end]),
            f"{problem.format(case.source, device.terminals[end, row])} Choose another.",
        )


def _refuse_gains(lines: DcLines, document: Document) -> None:
    """No bound of the columns does this, since a finished run's region file must still open."""
    for name in ("loss_mw", "loss_fraction"):
        for row in np.flatnonzero(getattr(lines, name) < 0).tolist():
            raise document.error(
                (lines.key, row, name),
                "is negative, so the line would deliver more than it is sent. Give 0 or more.",
            )


def _joined(in_case: Device, added: Device, document: Document) -> Device:
    label = next(iter(added.columns()))
    for row in np.flatnonzero(np.isin(getattr(added, label), getattr(in_case, label))).tolist():
        raise document.error(
            (added.key, row, label), "the case has one that is called the same. Rename this one."
        )
    return added.join([in_case, added])


def shedding(cost: float | None, case: Case, load: Load, dc_line_mw: Floats) -> list[Device]:
    """Every bus that has a load in some period may shed it."""
    if cost is None:
        return []
    loaded = load.mw.max(axis=1) > load.unscaled_mw
    costs = np.full(loaded.sum(), float(cost))
    return [Shedding(case.buses.number[loaded], costs, (dc_line_mw + load.unscaled_mw)[loaded])]


def curtailment(cost: float | None, farm_buses: Mapping[str, int]) -> list[Device]:
    if cost is None:
        return []
    buses = np.array(list(farm_buses.values()), dtype=np.int64)
    return [Curtailment(np.array(list(farm_buses), dtype=str), buses, np.full(len(buses), cost))]
