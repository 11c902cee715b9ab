"""Check a case's tables and keep what is in service."""

from collections.abc import Mapping

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import check_bus_count
from ccopf_agents.files.validation import listed
from ccopf_agents.model.arrays import Bools, Floats, Ints
from ccopf_agents.model.region import Branches, Buses
from ccopf_agents.study.cases.case import Case
from ccopf_agents.study.cases.dc_lines import controllable_lines, scheduled_draw_mw
from ccopf_agents.study.cases.islands import islands, neighbours_of
from ccopf_agents.study.cases.omissions import Matters, Note
from ccopf_agents.study.cases.tables import (
    FREE,
    HELD,
    ISOLATED,
    REFERENCE,
    Rows,
    Tables,
    angle_bounds_deg,
)
from ccopf_agents.study.cases.units import UnitChange, build_generators, switched_on


def build_case(tables: Tables, changes: Mapping[int, UnitChange], *, partial: bool) -> Case:
    """A `partial` case is one region's: it may be in pieces, and may lack a reference bus."""
    bus, gen, branch, dcline = tables.bus, tables.gen, tables.branch, tables.dcline
    notes = [note.text for note in tables.notes if note.matters is Matters.ALWAYS]
    numbers = _bus_numbers(tables)
    gen_at = gen.bus_rows("bus", numbers)
    from_at, to_at = (branch.bus_rows(end, numbers) for end in ("fbus", "tbus"))

    live = bus["type"] != ISOLATED
    bus.require_finite(live, "Pd", "Qd", "Gs", "Bs")
    is_on = switched_on(gen, changes)
    running = is_on & live[gen_at]
    # The set-point of a unit that is off in the case is no part of the case's voltage plan.
    regulating = running & gen.in_service()
    closed = branch.in_service() & live[from_at] & live[to_at]
    has_unit = np.bincount(gen_at[running], minlength=len(bus)) > 0
    dc_line_mw = scheduled_draw_mw(dcline, numbers, live)
    fixed = np.array([tables.fixed_generation.get(number, 0j) for number in numbers.tolist()])
    if not partial:
        in_use = has_unit | (bus["Pd"] != 0) | (bus["Qd"] != 0) | (dc_line_mw != 0) | (fixed != 0)
        live = _only_island(bus, live, in_use, from_at[closed], to_at[closed])
        closed &= live[from_at]
        _refuse_second_reference(bus, live)
    if not live.all():
        notes.append(_isolation_note(tables, ~live, is_on & ~running, fixed.real))

    storage = tables.storage and tables.storage.take(np.isin(tables.storage.bus, numbers[live]))
    unit_mvar = np.array([tables.unit_mvar.get(row, 0.0) for row in range(len(gen))])

    for limit in ("Vmin", "Vmax"):
        bus.refuse(live & np.isnan(bus[limit]), f"has {limit} = NaN. Give a number.")
    buses = Buses(
        number=numbers,
        name=bus.shown_names(),
        is_reference=_reference(bus, live, has_unit, notes, required=not partial),
        held_voltage_pu=_held_voltages(tables, gen_at, regulating, notes),
        load_mw=bus["Pd"][:, None],
        load_mvar=bus["Qd"][:, None],
        shunt_mw=bus["Gs"],
        shunt_mvar=bus["Bs"],
        v_min_pu=bus["Vmin"],
        v_max_pu=bus["Vmax"],
        voltage_limited=np.zeros(len(bus), dtype=bool),
    )
    return Case(
        source=tables.source,
        base_mva=tables.base_mva,
        buses=buses.take(live),
        branches=_branches(branch, closed),
        generators=build_generators(tables, running, changes),
        area=bus.integers("area")[live],
        zone=bus.integers("zone")[live],
        dc_line_mw=dc_line_mw[live],
        dc_lines=controllable_lines(dcline, numbers[live]),
        unit_mvar=np.bincount(gen_at[running], unit_mvar[running], len(bus))[live],
        fixed_generation_mw=fixed.real[live],
        fixed_generation_mvar=fixed.imag[live],
        storage=storage or None,
        generator_names={number: row.name for number, row in changes.items() if row.name},
        idle_generators=frozenset((np.flatnonzero(~running) + 1).tolist()),
        isolated_buses=frozenset([*numbers[~live].tolist(), *tables.merged]),
        idle_branches=frozenset((np.flatnonzero(~closed) + 1).tolist()),
        notes=tuple(f"{tables.source}: {note}" for note in notes),
        further_notes=tuple(
            Note(matters, f"{tables.source}: {text}")
            for matters, text in tables.notes
            if matters is not Matters.ALWAYS
        ),
    )


def _bus_numbers(tables: Tables) -> Ints:
    bus = tables.bus
    if not (np.isfinite(tables.base_mva) and tables.base_mva > 0):
        raise InputError(
            f"{tables.source}: the base power is {tables.base_mva:g} MVA. Give a positive one."
        )
    check_bus_count(tables.source, bus.values)
    numbers = bus.integers("number")
    bus.refuse(numbers < 0, "has a negative number. Give it a positive one.")
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(repeated, "appears a second time. Give each bus its own number.")
    known_type = np.isin(bus["type"], (FREE, HELD, REFERENCE, ISOLATED))
    bus.refuse(~known_type, "has type {}. Use 1, 2, 3 or 4.", "type")
    if (bus["type"] == ISOLATED).all():
        raise InputError(f"{tables.source} has no bus in service.")
    return numbers


def _only_island(bus: Rows, live: Bools, in_use: Bools, from_at: Ints, to_at: Ints) -> Bools:
    """The one island with load or generation. Others are dead, and change nothing."""
    pieces = islands(neighbours_of(len(bus), from_at, to_at), np.flatnonzero(live).tolist())
    pieces.sort(key=len, reverse=True)
    main, *others = [piece for piece in pieces if in_use[piece].any()] or pieces[:1]
    if others:
        cut_off = sorted(others[-1])
        members = listed(bus.integers("number")[cut_off], "bus", "buses")
        raise bus.error(
            cut_off[0],
            f"is cut off from the main grid: the case is in {len(others) + 1} islands with load "
            f"or generation, and one holds {members}. Put a branch to it in service, or mark "
            "its buses as isolated (type 4).",
        )
    return np.isin(np.arange(len(bus)), main)


def _isolation_note(
    tables: Tables, isolated: Bools, stranded_units: Bools, fixed_mw: Floats
) -> str:
    buses = listed(tables.bus.integers("number")[isolated], "bus", "buses")
    lost = []
    if load_mw := np.nansum(tables.bus["Pd"][isolated]):
        lost.append(f"{load_mw:g} MW of load")
    if given_mw := fixed_mw[isolated].sum():
        lost.append(f"{given_mw:g} MW of fixed generation")
    if stranded_units.any():
        lost.append(listed(np.flatnonzero(stranded_units) + 1, "generator", "generators"))
    return f"left out isolated {buses}{', with ' if lost else ''}{' and '.join(lost)}."


def _refuse_second_reference(bus: Rows, live: Bools) -> None:
    """MATPOWER and pandapower fix the angle of each, so one alone would give another optimum."""
    marked = np.flatnonzero(live & (bus["type"] == REFERENCE)).tolist()
    if len(marked) > 1:
        raise bus.error(
            marked[1],
            f"is a second reference bus, beside bus {bus['number'][marked[0]]:.0f}, and the model "
            "fixes only one angle. Keep one, and give the others type 2 (in pandapower, a gen "
            "that is not a slack).",
        )


def _reference(
    bus: Rows, live: Bools, has_unit: Bools, notes: list[str], *, required: bool
) -> Bools:
    marked = np.flatnonzero(live & (bus["type"] == REFERENCE))
    is_reference = np.zeros(len(bus), dtype=bool)
    if not (len(marked) or required):
        return is_reference
    candidates = marked if len(marked) else np.flatnonzero(live)
    fitness = has_unit[candidates] * np.where(bus["type"][candidates] == FREE, 1, 2)
    chosen = candidates[np.argmax(fitness)]
    is_reference[chosen] = True
    if len(marked) != 1:
        notes.append(
            f"{len(marked) or 'no'} buses are marked as the reference; "
            f"bus {bus['number'][chosen]:.0f} serves as it."
        )
    return is_reference


def _held_voltages(tables: Tables, gen_at: Ints, running: Bools, notes: list[str]) -> Floats:
    gen = tables.gen
    holding = running & np.isin(tables.bus["type"][gen_at], (HELD, REFERENCE))
    usable = np.isfinite(gen["Vg"]) & (gen["Vg"] > 0)
    gen.refuse(holding & ~usable, "has the voltage set-point {}. Give a positive one.", "Vg")
    # As in MATPOWER's power flow, the last unit on a bus sets its voltage.
    last = dict(zip(gen_at[holding].tolist(), gen["Vg"][holding].tolist(), strict=True))
    held = np.full(len(tables.bus), np.nan)
    held[list(last)] = list(last.values())
    disputed = np.unique(gen.integers("bus")[holding & (gen["Vg"] != held[gen_at])])
    if len(disputed):
        notes.append(
            f"the units at {listed(disputed, 'bus', 'buses')} differ in their voltage "
            "set-points; the last unit's holds."
        )
    return held


def _branches(branch: Rows, closed: Bools) -> Branches:
    branch.require_finite(closed, "r", "x", "b", "ratio", "angle")
    rating, tap = branch["rateA"], branch["ratio"]
    branch.refuse(
        closed & (branch["fbus"] == branch["tbus"]),
        "runs from bus {} to itself. Correct one end, or take it out of service.",
        "fbus",
    )
    branch.refuse(
        closed & (branch["r"] == 0) & (branch["x"] == 0),
        "has no impedance. Give it a small reactance such as 0.0001, or merge buses {} and {}.",
        "fbus",
        "tbus",
    )
    branch.refuse(closed & ~(rating >= 0), "has the rating {}. Give MW, or 0 for none.", "rateA")
    branch.refuse(closed & (tap < 0), "has the tap ratio {}. Give a positive one.", "ratio")
    # ANGMIN and ANGMAX follow the columns that every case has.
    angles = branch.values[:, 11:13] if branch.values.shape[1] >= 13 else np.zeros((len(branch), 2))
    angle_min_deg, angle_max_deg = angle_bounds_deg(angles)
    return Branches(
        number=np.arange(1, len(branch) + 1),
        from_bus=branch.integers("fbus"),
        to_bus=branch.integers("tbus"),
        r_pu=branch["r"],
        x_pu=branch["x"],
        charging_pu=branch["b"],
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=branch["angle"],
        rating_mw=np.where(rating == 0, np.inf, rating),
        flow_limited=np.zeros(len(branch), dtype=bool),
        angle_min_deg=angle_min_deg,
        angle_max_deg=angle_max_deg,
    ).take(closed)
