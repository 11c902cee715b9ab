"""What the model leaves out of a PSS/E RAW file."""

from collections.abc import Callable, Iterable

from ccopf_agents.files.validation import listed
from ccopf_agents.study.cases.omissions import MVAR_LIMITS_NOTE, NO_MVAR_LIMIT, Matters, Omission
from ccopf_agents.study.cases.raw_records import PHASE_CONTROL, Line, RawFile, Record
from ccopf_agents.study.cases.tables import FREE

_VOLTAGE_CONTROL = (1, 2)
_VSC_LOSSES = ("ALOSS", "BLOSS", "MINLOSS")


def _on_lines(lines: Iterable[Line]) -> str:
    numbers = [line.number for line in lines]
    return listed(numbers, "line", "lines") if numbers else ""


def _records(
    section: str, status: str, has: Callable[[Record], object]
) -> Callable[[RawFile], str]:
    """Finds the records whose field `status` is not 0, and that have something."""
    return lambda file: _on_lines(r[0] for r in file.sections[section] if r[0][status] and has(r))


def _generators(has: Callable[[Line], object], *, at_load_bus: bool) -> Callable[[RawFile], str]:
    def find(file: RawFile) -> str:
        load_buses = {line["I"] for (line,) in file.sections["bus"] if line["IDE"] == FREE}
        numbers = [
            number
            for number, (line,) in enumerate(file.sections["generator"], 1)
            if line["STAT"] and (line["I"] in load_buses) == at_load_bus and has(line)
        ]
        return listed(numbers, "generator", "generators") if numbers else ""

    return find


def _controlled_taps(codes: tuple[int, ...]) -> Callable[[RawFile], str]:
    return _records("transformer", "STAT", lambda r: any(line["COD"] in codes for line in r[2:]))


def _running_dc_lines(file: RawFile) -> list[Record]:
    two_terminal = [r for r in file.sections["two-terminal DC"] if r[0]["MDC"]]
    vsc = [r for r in file.sections["VSC DC"] if r[0]["MDC"] and r[1]["TYPE"] and r[2]["TYPE"]]
    return two_terminal + vsc


def _dc_losses(file: RawFile) -> str:
    return _on_lines(
        head
        for head, *ends in _running_dc_lines(file)
        if head["RDC"] or (head.kind == "VSC DC" and any(e[f] for e in ends for f in _VSC_LOSSES))
    )


OMISSIONS: tuple[Omission[RawFile], ...] = (
    Omission(
        "IC = 1",
        Matters.ALWAYS,
        lambda file: _on_lines([file.header] if file.header["IC"] else []),
        "IC = 1 on {} marks changes to another case. The file has a swing bus and generators, so "
        "it is read as a whole case.",
    ),
    Omission(
        "Losses of a DC line",
        Matters.ALWAYS,
        _dc_losses,
        "the model leaves out the losses of the DC line on {}, so all that is sent arrives. To "
        "count them, block the line and add it under `dc_lines` in the study.",
    ),
    Omission(
        "A generator in service at a bus of type 1",
        Matters.ALWAYS,
        _generators(lambda _: True, at_load_bus=True),
        "{}: in service at a bus of type 1, where PSS/E would leave a unit out. The model "
        "dispatches it, and it holds no voltage. To leave it out, set its in_service to false in "
        "the generator table.",
    ),
    Omission(
        "Control of a phase shifter",
        Matters.ALWAYS,
        _controlled_taps(PHASE_CONTROL),
        "the phase shifter on {} stays at its present angle, and controls no flow.",
    ),
    Omission(
        "Area interchange",
        Matters.ALWAYS,
        _records("area", "ISW", lambda record: record[0]["PDES"]),
        "the model does not hold the area on {} to its scheduled interchange, PDES.",
    ),
    Omission(
        "A load with SCALE = 0",
        Matters.WITH_SCALED_LOAD,
        _records("load", "STATUS", lambda r: not r[0]["SCALE"] and (r[0]["PL"] or r[0]["QL"])),
        "the load on {} is marked as fixed (SCALE = 0), but the load profile scales it too.",
    ),
    Omission(
        "Loads of constant current or admittance",
        Matters.WITH_VOLTAGES,
        _records("load", "STATUS", lambda r: any(r[0][part] for part in ("IP", "IQ", "YP", "YQ"))),
        "the voltage-dependent load on {} (constant current or admittance) is read as the "
        "constant power that it takes at 1 p.u.",
    ),
    Omission(
        "A generator that regulates a remote bus",
        Matters.WITH_VOLTAGES,
        _generators(lambda line: line["IREG"] not in (0, line["I"]), at_load_bus=False),
        "the voltage set-point of {} is meant for a remote bus; the model holds it at the unit's "
        "own.",
    ),
    Omission(
        "Control of a tap",
        Matters.WITH_VOLTAGES,
        _controlled_taps(_VOLTAGE_CONTROL),
        "the transformer on {} stays at its present tap, and controls no voltage or Mvar.",
    ),
    Omission(
        "Control of a switched shunt",
        Matters.WITH_VOLTAGES,
        _records("switched shunt", "STAT", lambda record: record[0]["MODSW"]),
        "the switched shunt on {} stays at its initial susceptance, BINIT.",
    ),
    Omission(
        "STATCOM",
        Matters.WITH_VOLTAGES,
        _records("FACTS", "MODE", lambda _: True),
        "the STATCOM on {} gives no reactive power in the model.",
    ),
    Omission(
        "Mvar and set-points of a DC line",
        Matters.WITH_VOLTAGES,
        lambda file: _on_lines(head for head, *_ in _running_dc_lines(file)),
        "in the model, the converters of the DC line on {} take no Mvar and hold no voltage.",
    ),
    Omission(
        "Iron losses",
        Matters.WITH_LOSSES,
        _records("transformer", "STAT", lambda record: record[0]["MAG1"]),
        "the model leaves out the iron losses (MAG1) of the transformer on {}.",
    ),
    Omission(
        "Mvar limits of generators",
        Matters.WITH_LOSSES,
        _generators(lambda line: min(line["QT"], -line["QB"]) < NO_MVAR_LIMIT, at_load_bus=False),
        MVAR_LIMITS_NOTE,
    ),
)
