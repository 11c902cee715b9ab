"""PSS/E RAW files of revisions 30 to 35."""

from math import nan, sqrt

import numpy as np

from ccopf_agents.study.cases.draft import Draft, star_legs
from ccopf_agents.study.cases.omissions import notes_on
from ccopf_agents.study.cases.raw_omissions import OMISSIONS
from ccopf_agents.study.cases.raw_records import PHASE_CONTROL, Line, RawFile, Record
from ccopf_agents.study.cases.tables import REFERENCE, Tables

_WINDING_OUT = (4, 2, 3)
"""The status of a three-winding transformer with only its first, second or third winding out."""
_VSC_SETS_POWER = 2


def read_raw(source: str, text: str) -> Tables:
    file = RawFile(source, text)
    sections = file.sections
    draft = Draft(source, file.header["SBASE"])
    _refuse_changes_to_another_case(file)
    _refuse_what_is_not_modelled(sections)
    for (line,) in sections["bus"]:
        draft.names[line.place] = line.text("NAME")
        draft.add(
            "bus",
            line.place,
            number=line["I"],
            type=line["IDE"],
            area=line["AREA"],
            zone=line["ZONE"],
            baseKV=line["BASKV"],
            Vmax=line["NVHI"],
            Vmin=line["NVLO"],
        )
    _add_loads_and_shunts(draft, sections)
    _add_generators(draft, sections["generator"])
    for (line,) in sections["branch"] + sections["switching device"]:
        _add_branch(draft, line)
    corrections = {record[0].numbers()[0]: record for record in sections["impedance correction"]}
    for record in sections["transformer"]:
        _add_transformer(draft, record, corrections)
    for record in sections["two-terminal DC"] + sections["VSC DC"]:
        _add_dc_line(draft, *record)
    return draft.tables(notes_on(file, OMISSIONS))


def _refuse_changes_to_another_case(file: RawFile) -> None:
    """Some programs write IC = 1 on a whole case, so the content decides."""
    has_swing_bus = any(line["IDE"] == REFERENCE for (line,) in file.sections["bus"])
    if file.header["IC"] and not (has_swing_bus and file.sections["generator"]):
        raise file.header.error(
            "this RAW file holds changes to another case: its first number, IC, is 1, and it lacks "
            "a swing bus or generators. Save the whole case, or write 0 there if this is one."
        )


def _refuse_what_is_not_modelled(sections: dict[str, list[Record]]) -> None:
    fix = "is not part of the model. Take it out of service, and put {} in its place."
    for line, *_ in sections["multi-terminal DC"]:
        if line["MDC"]:
            raise line.error(f"a multi-terminal DC line {fix.format('loads')}")
    for (line,) in sections["induction machine"]:
        if line["STAT"]:
            raise line.error(f"an induction machine {fix.format('a load')}")
    for (line,) in sections["FACTS"]:
        if line["MODE"] and line["J"]:
            raise line.error(f"a series FACTS device {fix.format('a branch')}")
    for _, *switches in sections["substation"]:
        for line in switches:
            if not line["STATUS"]:
                raise line.error(
                    "an open switch in a substation may split a bus, which is not followed. "
                    "Save the case as a bus-branch model."
                )


def _add_loads_and_shunts(draft: Draft, sections: dict[str, list[Record]]) -> None:
    for (line,) in sections["load"]:
        if line["STATUS"]:
            # At 1 p.u. The sign of YQ is that of a susceptance.
            p_mw = line["PL"] + line["IP"] + line["YP"]
            q_mvar = line["QL"] + line["IQ"] - line["YQ"]
            draft.add_to_bus(line.place, line["I"], Pd=p_mw, Qd=q_mvar)
            if line["DGENF"]:
                draft.add_fixed_generation(line.place, line["I"], line["DGENP"], line["DGENQ"])
    for (line,) in sections["bus"]:
        draft.add_to_bus(line.place, line["I"], Gs=line["GL"], Bs=line["BL"])
    for (line,) in sections["fixed shunt"]:
        if line["STATUS"]:
            draft.add_to_bus(line.place, line["I"], Gs=line["GL"], Bs=line["BL"])
    for (line,) in sections["switched shunt"]:
        if line["STAT"]:
            draft.add_to_bus(line.place, line["I"], Bs=line["BINIT"])


def _add_generators(draft: Draft, records: list[Record]) -> None:
    for (line,) in records:
        draft.add_unit(
            line.place,
            bus=line["I"],
            Vg=line["VS"],
            status=line["STAT"],
            Pmax=line["PT"],
            Pmin=line["PB"],
        )


def _add_branch(draft: Draft, line: Line) -> None:
    # A negative bus number marks the metered end.
    ends = {"fbus": abs(line["I"]), "tbus": abs(line["J"])}
    values = {"x": line["X"], "rateA": line["RATE"], "status": line["STAT"]}
    if line.kind == "branch":
        if line.text("NAME").replace(".", "").isdigit():
            raise line.error(
                f"in revision {line.revision} a branch has its quoted name before its ratings, "
                "but this one has a number there. Is the revision on the first line right?"
            )
        values.update(r=line["R"], b=line["B"])
        for end, bus in zip("IJ", ends.values(), strict=True) if line["STAT"] else ():
            g_mw, b_mvar = (line[part + end] * draft.base_mva for part in "GB")
            draft.add_to_bus(line.place, bus, Gs=g_mw, Bs=b_mvar)
    draft.add("branch", line.place, **ends, **values)


def _add_transformer(draft: Draft, record: Record, corrections: dict[float, Record]) -> None:
    head, impedances, *windings = record
    for code, choices in (("CW", (1, 2, 3)), ("CZ", (1, 2, 3)), ("CM", (1, 2))):
        if head[code] not in choices:
            raise head.error(f"{code} is {head[code]:g}. Use 1 to {choices[-1]}.")
    buses = [abs(head[end]) for end in "IJK"[: len(windings)]]
    base_kv = [draft.bus(head.place, bus)["baseKV"] for bus in buses]
    ratios = [_ratio(head, line, kv) for line, kv in zip(windings, base_kv, strict=True)]
    if len(windings) == 2:
        # The impedance lies between two ideal transformers; a branch has only the first.
        legs = [_impedance(head, impedances, "1-2", draft.base_mva) * ratios[1] * ratios[1]]
        far_bus, taps, statuses = buses[1], [ratios[0] / ratios[1]], [head["STAT"] != 0]
    else:
        if head["ZCOD"] and any(line["TAB"] for line in windings):
            raise head.error("impedance correction with ZCOD = 1 is not followed. Use ZCOD = 0.")
        pairs = ("1-2", "2-3", "3-1")
        legs = star_legs(*(_impedance(head, impedances, pair, draft.base_mva) for pair in pairs))
        far_bus, taps = draft.add_star_point(head.place, buses[0]), ratios
        statuses = [head["STAT"] not in (0, out) for out in _WINDING_OUT]
    for index, (leg, line) in enumerate(zip(legs, windings, strict=False)):
        if line["TAB"]:
            leg *= _correction(line, ratios[index], corrections)
        draft.add(
            "branch",
            head.place,
            fbus=buses[index],
            tbus=far_bus,
            r=leg.real,
            x=leg.imag,
            rateA=line["RATE"],
            ratio=taps[index],
            angle=line["ANG"],
            status=statuses[index],
        )
    if statuses[0]:
        draft.add_to_bus(head.place, buses[0], Bs=_magnetising_mvar(draft, record, base_kv[0]))


def _ratio(head: Line, winding: Line, base_kv: float) -> float:
    """Per unit of the bus's base voltage."""
    if head["CW"] == 1 or (head["CW"] == 3 and not winding["NOMV"]):
        # MATPOWER's save2psse writes a phase shifter's nominal ratio as 0.
        ratio = winding.get("WINDV", 1.0) or 1.0
    elif base_kv <= 0:
        raise winding.error("this winding is given in kV, but its bus has no base voltage.")
    elif head["CW"] == 2:
        ratio = winding.get("WINDV", base_kv) / base_kv
    else:
        ratio = winding.get("WINDV", 1.0) * winding["NOMV"] / base_kv
    if ratio <= 0:
        raise winding.error(f"this winding has the ratio {ratio:g}. Give a positive WINDV.")
    return ratio


def _impedance(head: Line, line: Line, pair: str, base_mva: float) -> complex:
    """Between a pair of windings, per unit of the system's base."""
    r, x = line[f"R{pair}"], line[f"X{pair}"]
    if head["CZ"] == 1:
        return complex(r, x)
    own_mva = line.get(f"SBASE{pair}", base_mva)
    if own_mva <= 0:
        raise line.error(f"SBASE{pair} is {own_mva:g}. Give a positive one.")
    if head["CZ"] == 3:  # The load loss in W, and the impedance's magnitude.
        r /= 1e6 * own_mva
        if x < abs(r):
            raise line.error(f"the load loss R{pair} is too large for the impedance X{pair}.")
        x = sqrt(x * x - r * r)
    return complex(r, x) * base_mva / own_mva


def _magnetising_mvar(draft: Draft, record: Record, base_kv: float) -> float:
    head, impedances, winding, *_ = record
    if head["CM"] == 1:
        return head["MAG2"] * draft.base_mva
    # The no-load loss in W, and the exciting current per unit of the winding's own base.
    loss_mw = head["MAG1"] / 1e6
    apparent_mva = head["MAG2"] * impedances.get("SBASE1-2", draft.base_mva)
    voltage = base_kv / winding["NOMV"] if base_kv and winding["NOMV"] else 1.0
    return -sqrt(max(apparent_mva * apparent_mva - loss_mw * loss_mw, 0)) * voltage * voltage


def _correction(winding: Line, ratio: float, corrections: dict[float, Record]) -> complex:
    """The factor on a winding's impedance at its present ratio or phase shift."""
    if winding["TAB"] not in corrections:
        raise winding.error(f"the file has no impedance correction table {winding['TAB']:g}.")
    record = corrections[winding["TAB"]]
    numbers = [number for line in record for number in line.numbers()][1:]
    width = 2 if winding.revision < 34 else 3
    points = [
        (numbers[at], complex(*numbers[at + 1 : at + width]))
        for at in range(0, len(numbers), width)
        if any(numbers[at + 1 : at + width])
    ]
    settings = [setting for setting, _ in points]
    if len(numbers) % width or len(points) < 2 or settings != sorted(settings):
        raise record[0].error(f"give two or more points of {width} numbers each, in rising order.")
    setting = winding["ANG"] if abs(winding["COD"]) in PHASE_CONTROL else ratio
    return complex(np.interp(setting, settings, [factor for _, factor in points]))


def _add_dc_line(draft: Draft, head: Line, sending: Line, receiving: Line) -> None:
    if not head["MDC"]:
        return
    rating_mw = nan  # The format has none for a two-terminal line.
    if head.kind == "two-terminal DC":
        # In mode 2 the schedule is in amperes. Its sign only says at which end it is measured.
        p_mw = abs(head["SETVL"]) * (head["VSCHD"] / 1000 if head["MDC"] == 2 else 1)
    elif not (sending["TYPE"] and receiving["TYPE"]):
        return
    elif (sending["TYPE"] == _VSC_SETS_POWER) == (receiving["TYPE"] == _VSC_SETS_POWER):
        raise head.error("one converter of a VSC line must set its power (TYPE 2), and only one.")
    else:
        p_mw = -sending["DCSET"] if sending["TYPE"] == _VSC_SETS_POWER else receiving["DCSET"]
        rating_mw = min((end["SMAX"] for end in (sending, receiving) if end["SMAX"]), default=nan)
    ends = {"fbus": sending["IBUS"], "tbus": receiving["IBUS"]}
    draft.add(
        "dcline", head.place, **ends, status=1, Pf=p_mw, Pt=p_mw, Pmin=-rating_mw, Pmax=rating_mw
    )
