"""Shape a case by a study's loads, ramps, limits and devices into the whole grid."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ccopf_agents.files.validation import listing
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.arrays import Bools, Ints, positions
from ccopf_agents.model.commitment import beyond_commitment
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Branches, Buses, Generators, Region
from ccopf_agents.study.angle_limits import with_angle_limits
from ccopf_agents.study.availability import read_availability
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.cases.omissions import Matters
from ccopf_agents.study.commitment import with_commitment
from ccopf_agents.study.devices import curtailment, listed_devices, shedding
from ccopf_agents.study.loads import Load
from ccopf_agents.study.schema import LimitsSection, StudyFile
from ccopf_agents.study.series.read import SeriesFiles


def shape_grid(
    spec: StudyFile,
    case: Case,
    load: Load,
    farm_buses: Mapping[str, int],
    curtailment_cost: float | None,
    files: SeriesFiles,
    document: Document,
    own_buses: Ints | None = None,
) -> Region:
    """With `own_buses`, the case holds one region alone."""
    limits, periods = spec.limits, load.mw.shape[1]
    availability_mw = read_availability(spec.availability_mw, case, periods, files, document)
    optimised = spec.dc_lines == "optimised"
    dc_line_mw = np.zeros(len(case.buses)) if optimised else case.dc_line_mw
    if optimised:
        case.refuse_swapped_dc_limits()
    files.notes += _omission_notes(spec, case, load) + case.dc_line_notes(optimised=optimised)
    if optimised and not case.dc_lines:
        files.notes.append(f"dc_lines is `optimised`, but {case.source} has none in service.")
    devices = [
        *listed_devices(spec, case, periods, document, own_buses),
        *curtailment(curtailment_cost, farm_buses),
        *shedding(spec.shedding_cost, case, load, dc_line_mw),
    ]
    buses = replace(
        _limited_buses(case, limits, document),
        load_mw=load.mw + dc_line_mw[:, None],
        load_mvar=load.mvar + case.unit_mvar[:, None],
    )
    branches = _limited_branches(case, limits, list(farm_buses.values()), document)
    units = replace(_ramped(case.generators, spec.ramp_fraction), availability_mw=availability_mw)
    units, notes = with_commitment(units, spec, case, periods, files, document)
    files.notes += notes
    return Region(
        name="whole grid",
        base_mva=case.base_mva,
        buses=buses,
        branches=with_angle_limits(branches, limits, document, files.notes),
        generators=units,
        far_buses={},
        farm_buses=farm_buses,
        devices={device.key: device for device in devices if len(device)},
    )


def _omission_notes(spec: StudyFile, case: Case, load: Load) -> list[str]:
    """On what was left out of the case, as far as it can change this study's result."""
    applies = {
        Matters.WITH_VOLTAGES: spec.power_flow != "dc",
        Matters.WITH_LOSSES: spec.power_flow == "ac",
        Matters.WITH_FREE_DC_LINES: spec.dc_lines == "optimised",
        Matters.WITH_SCALED_LOAD: load.is_scaled,
    }
    return [note.text for note in case.further_notes if applies[note.matters]]


def _ramped(units: Generators, ramp_fraction: float | None) -> Generators:
    ramp_mw = np.full(len(units), np.inf)
    if ramp_fraction is not None:
        size_mw = np.maximum(np.abs(units.p_min_mw), np.abs(units.p_max_mw))
        bounded = np.isfinite(size_mw)
        ramp_mw[bounded] = ramp_fraction * size_mw[bounded]
    return replace(units, ramp_mw=np.where(np.isnan(units.ramp_mw), ramp_mw, units.ramp_mw))


def _limited_branches(
    case: Case, limits: LimitsSection, farm_buses: list[int], document: Document
) -> Branches:
    branches = case.branches
    chosen = limits.lines if isinstance(limits.lines, list) else []
    known = case.idle_branches.union(branches.number.tolist())
    for key in ("lines", "ratings_mw", "angles", "angle_deg"):
        numbers = () if isinstance(value := getattr(limits, key), str) else value
        if unknown := [number for number in numbers if number not in known]:
            raise document.error(
                ("limits", key),
                f"{case.source} has no branch {listing(unknown)}. A branch is named by its row in "
                "the case, counted from 1.",
            )
    rating_mw = branches.rating_mw.copy()
    for row, number in _rows_of(branches.number, limits.ratings_mw):
        rating_mw[row] = limits.ratings_mw[number] or np.inf
    if limits.lines == "wind":
        limited = np.isin(branches.from_bus, farm_buses) | np.isin(branches.to_bus, farm_buses)
    else:
        limited = np.isin(branches.number, chosen) | (limits.lines == "all")
    return replace(branches, rating_mw=rating_mw, flow_limited=limited)


def _limited_buses(case: Case, limits: LimitsSection, document: Document) -> Buses:
    buses = case.buses
    chosen = limits.voltages if isinstance(limits.voltages, list) else []
    known = case.isolated_buses.union(buses.number.tolist())
    for key, numbers in (("voltages", chosen), ("voltage_pu", limits.voltage_pu)):
        if unknown := [number for number in numbers if number not in known]:
            raise document.error(
                ("limits", key), f"{case.source} has no bus {listing(unknown)}. Remove it."
            )
    v_min_pu, v_max_pu = buses.v_min_pu.copy(), buses.v_max_pu.copy()
    for row, number in _rows_of(buses.number, limits.voltage_pu):
        v_min_pu[row], v_max_pu[row] = limits.voltage_pu[number]
    limited = np.isin(buses.number, chosen) | (limits.voltages == "all")
    matters = (limited & np.isnan(buses.held_voltage_pu)) | _among(buses.number, limits.voltage_pu)
    for row in np.flatnonzero(matters & ~(v_min_pu <= v_max_pu))[:1].tolist():
        raise document.error(
            ("limits", "voltage_pu", int(buses.number[row])) if limits.voltage_pu else ["limits"],
            f"bus {buses.number[row]} has the voltage limits [{v_min_pu[row]:g}, "
            f"{v_max_pu[row]:g}]. Give it [min, max] in `limits.voltage_pu`, the lower first.",
        )
    return replace(buses, v_min_pu=v_min_pu, v_max_pu=v_max_pu, voltage_limited=limited)


def _among(numbers: Ints, wanted: Collection[int]) -> Bools:
    return np.isin(numbers, list(wanted))


def _rows_of(numbers: Ints, wanted: Collection[int]) -> list[tuple[int, int]]:
    """The row and number of those of `wanted` that are in service."""
    present = numbers[_among(numbers, wanted)]
    return list(zip(positions(numbers, present).tolist(), present.tolist(), strict=True))


def idle_limit_notes(grid: Region, limits: LimitsSection) -> list[str]:
    """Limits that the study spells out but that have no effect."""
    branches, buses = grid.branches, grid.buses
    rated = branches.number[np.isfinite(branches.rating_mw)]
    free = buses.number[np.isnan(buses.held_voltage_pu)]
    notes = []
    if isinstance(limits.lines, list) and len(idle := np.setdiff1d(limits.lines, rated)):
        notes.append(
            f"limits.lines has no effect on branch {listing(idle.tolist())}: no rating, or out of "
            "service."
        )
    if isinstance(limits.voltages, list) and len(idle := np.setdiff1d(limits.voltages, free)):
        notes.append(
            f"limits.voltages has no effect on bus {listing(idle.tolist())}: a generator holds the "
            "voltage, or the bus is isolated."
        )
    enforced = branches.number[branches.flow_limited]
    if len(idle := np.setdiff1d(list(limits.ratings_mw), enforced)):
        notes.append(
            f"limits.ratings_mw is not enforced on branch {listing(idle.tolist())}: not in "
            "limits.lines, or out of service."
        )
    enforced = np.intersect1d(buses.number[buses.voltage_limited], free)
    if len(idle := np.setdiff1d(list(limits.voltage_pu), enforced)):
        notes.append(
            f"limits.voltage_pu is not enforced on bus {listing(idle.tolist())}: not in "
            "limits.voltages, or its voltage is not free."
        )
    return notes


def check_model_fits(grid: Region, federation: Federation, document: Document) -> None:
    """Refuse a grid on which the study's model has no meaning."""
    buses, branches, units = grid.buses, grid.branches, grid.generators
    if not len(units):
        raise document.error(["case"], "no generator is in service. Put at least one in service.")
    if federation.power_flow == "dc":
        if buses.voltage_limited.any():
            raise document.error(
                ("limits", "voltages"),
                "`power_flow: dc` has no voltages to limit. Write `voltages: none`, or use dlpf.",
            )
        no_impedance, lack = branches.x_pu == 0, "reactance, by which dc divides"
    else:
        if np.isnan(buses.held_voltage_pu).all():
            raise document.error(
                ["power_flow"],
                f"{federation.power_flow} needs a bus that holds its voltage: one of type 2 or 3 "
                "with a generator in service. The case has none. Add one, or write "
                "`power_flow: dc`.",
            )
        no_impedance, lack = (branches.x_pu == 0) & (branches.r_pu == 0), "impedance"
    if no_impedance.any():
        raise document.error(
            ["power_flow"],
            f"branch {listing(branches.number[no_impedance].tolist())} has no {lack}. Give it a "
            "small reactance in the case, or merge its buses.",
        )
    for problem in beyond_commitment(units, federation):
        raise document.error(["commitment"], problem)
    if federation.shares_wind_error:
        _check_sharing(units, federation.periods, document)


def _check_sharing(units: Generators, periods: int, document: Document) -> None:
    """Some unit must be able to answer the wind error in every period, by a finite share."""
    units = units.take(units.participates)
    lower_mw, upper_mw = units.bounds_mw(periods)
    unbounded = units.number[(np.isinf(lower_mw) | np.isinf(upper_mw)).any(axis=1)].tolist()
    stuck = np.flatnonzero(~(upper_mw > lower_mw).any(axis=0))
    fix = "Set the limits in a `generators` table"
    if unbounded:
        cause = f"generator {listing(unbounded)} has an infinite limit"
    elif not len(units):
        cause, fix = "no unit participates", "Set `participates` in the `generators` table"
    elif not (units.p_max_mw > units.p_min_mw).any():
        cause = "every unit has Pmin = Pmax"
    elif stuck.size:
        cause, fix = f"none can move in period {stuck[0] + 1}", "Raise `availability_mw` there"
    else:
        return
    raise document.error(
        ["balancing"],
        f"`shared` divides the wind error in proportion to Pmax − Pmin, but {cause}. {fix}, or "
        "write `balancing: slack`.",
    )
