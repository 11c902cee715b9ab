"""`ccopf verify`"""

import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import note, note_reservation, print_table, print_text
from ccopf_agents.errors import FederationError
from ccopf_agents.verify.samples import DEFAULT_SAMPLES

if TYPE_CHECKING:
    from ccopf_agents.model.calendar import Calendar
    from ccopf_agents.verify.findings import (
        AcCases,
        ChanceCheck,
        Deviation,
        OptimumCheck,
        PhysicsCheck,
        Verification,
    )

_ROWS_SHOWN = 10


def command(
    folder: Annotated[Path, typer.Argument(help="The folder of a whole run.", metavar="DIR")],
    samples: Annotated[int, typer.Option(help="How many wind errors to draw.")] = DEFAULT_SAMPLES,
    seed: Annotated[int, typer.Option(help="The same seed draws the same errors.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Check a run against the central optimum, sampled wind and AC power flows."""
    from ccopf_agents.run_folder.folder import open_run_folder
    from ccopf_agents.run_folder.layout import VERIFICATION
    from ccopf_agents.verify.check import verify_run
    from ccopf_agents.verify.findings import write_verification

    run = open_run_folder(folder)
    note_reservation(run)
    verification = verify_run(run, samples, seed)
    path: Path | None = run.path / VERIFICATION
    try:
        write_verification(run, verification)
    except FederationError as error:  # A folder that is read-only still gets its answer.
        note(f"Warning: {error}")
        path = None
    if as_json:
        print(verification.as_json())
    else:
        _print_answers(verification, run.federation.calendar)
        _print_verdict(verification, f"Details: {path}" if path else "")
    raise typer.Exit(0 if verification.passed else 1)


def _print_verdict(verification: Verification, details: str) -> None:
    print()
    if verification.passed and (caveat := verification.ac_caveat):
        if details:
            print(details)
        _say(f"Passed on the linear model only. {caveat}")
    else:
        _say(f"{'Passed.' if verification.passed else 'FAILED.'} {details}".rstrip())


def _print_answers(verification: Verification, calendar: Calendar) -> None:
    _print_optimum(verification.optimum, verification.status, calendar)
    if verification.optimum.cost is None:
        return
    if verification.chance is None:
        print("\n2. Do the chance constraints hold? There is no wind, so 1 has checked them all.")
    else:
        _print_chance(verification.chance, calendar)
    if verification.physics is None:
        print("\n3. Does it hold under AC? The answers above come from full AC power flows.")
    else:
        _print_physics(verification.physics, calendar)


def _print_optimum(check: OptimumCheck, status: str, calendar: Calendar) -> None:
    if status == "infeasible":
        print(f"1. Is the study infeasible, as the run says? {_answer(check.passed)}")
    else:
        print(f"1. Is it the central optimum, and feasible? {_answer(check.passed)}")
    if check.cost is not None and check.central_cost is not None:
        _say(
            f"Cost {check.cost:,.2f} $ against {check.central_cost:,.2f} $ central.",
            f"The relative gap is {check.relative_gap:z.2g}, and {check.tolerance:g} is allowed.",
        )
    if check.passed and check.worst_excess_mw is not None:
        _say(f"Every constraint holds: the worst excess is {check.worst_excess_mw:z.2g} MW.")
    elif check.passed:
        _say("The central solve finds no feasible dispatch either.")
    _say(*check.notes, *check.problems)
    _print_worst(
        calendar,
        ["period", "by", "broken constraint"],
        [
            [str(b.period), f"{b.amount:.4g} {b.unit}", _owned(b.constraint, b.iso)]
            for b in check.breaches
        ],
    )


def _print_chance(check: ChanceCheck, calendar: Calendar) -> None:
    print(f"\n2. Do the chance constraints hold? {_answer(check.passed)}")
    broken = [risk for risk in check.risks if risk.rate]
    more = f", and {check.balance_samples:,} for supply and capacities"
    more *= check.balance_samples > check.samples
    _say(
        f"Drew {check.samples:,} samples of the wind{more}.",
        *check.notes,
        f"{len(broken):,} of {len(check.risks):,} constraints break in some sample.",
    )
    if broken:
        _say(f"One fails only if its whole {check.confidence:.2%} interval lies above its target.")
    period, worst = max(enumerate(check.any_limit, start=1), key=lambda entry: entry[1].rate)
    if worst.rate:
        _say(
            f"At least one limit on the network breaks in up to {_percent(worst.rate)} of samples "
            f"({_percent(worst.low)} to {_percent(worst.high)}), in {calendar.period(period)}."
        )
    _print_worst(
        calendar,
        ["period", "target", "rate", "interval", "constraint"],
        [
            [
                *(str(risk.period), _percent(risk.target), _percent(risk.rate)),
                f"{_percent(risk.low)[:-1]}-{_percent(risk.high)}",
                "TOO OFTEN: " * (not risk.passed)
                + f"{_owned(risk.constraint, risk.iso)}, {risk.side} limit",
            ]
            for risk in broken
        ],
    )


def _print_physics(check: PhysicsCheck, calendar: Calendar) -> None:
    print("\n3. How far is the linear model from an AC power flow?")
    _say(*(f"Warning: {warning}" for warning in check.warnings))
    rows = []
    for wind, cases in (("forecast", check.forecast), ("sampled", check.samples)):
        if cases is None:
            continue
        _say(*_ac_sentences(wind, cases, check.reference_bus))
        worst = cases.worst_flow, cases.worst_voltage
        rows += [_deviation_row("worst error", wind, found) for found in worst if found]
    for wind, cases in (("forecast", check.forecast), ("sampled", check.samples)):
        broken = cases.broken_limits if cases else ()
        rows += [_deviation_row("limit broken", wind, found) for found in broken]
    _print_worst(calendar, ["period", "linear", "AC", "limit", "finding"], rows)


def _ac_sentences(wind: str, cases: AcCases, reference_bus: int) -> Iterator[str]:
    yield f"With {wind} wind, {cases.converged} of {cases.attempted} power flows converged."
    if cases.surplus_mw and cases.losses_mw:
        yield (
            f"Reference bus {reference_bus} absorbs {_span(cases.surplus_mw)} of surplus, and "
            f"supplies {_span(cases.losses_mw)} of losses."
        )


def _deviation_row(what: str, wind: str, found: Deviation) -> list[str]:
    digits = 1 if found.unit == "MW" else 4
    values = [
        "" if value is None else f"{value:,.{digits}f} {found.unit}"
        for value in (found.linear, found.ac, found.limit)
    ]
    return [str(found.period), *values, f"{what}, {wind} wind: {_owned(found.element, found.iso)}"]


def _print_worst(calendar: Calendar, titles: list[str], rows: list[list[str]]) -> None:
    """The period comes first. The last column is text, and goes on in further lines to fit."""
    shown, blanks = rows[:_ROWS_SHOWN], [""] * (len(titles) - 1)
    if calendar.start:
        shown = [[*row[:-1], f"{row[-1]}, at {calendar.time(int(row[0]))}"] for row in shown]
    taken = sum(max(len(row[n]) for row in (titles, *shown)) + 2 for n in range(len(blanks)))
    room = max(shutil.get_terminal_size().columns - taken, 20)
    wrapper = textwrap.TextWrapper(
        room, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    lines = [
        [*(blanks if n else row[:-1]), text]
        for row in shown
        for n, text in enumerate(wrapper.wrap(row[-1]))
    ]
    if lines:
        print_table(titles, lines, [len(blanks)])
    if len(rows) > _ROWS_SHOWN:
        print(f"and {len(rows) - _ROWS_SHOWN:,} more, which --json lists")


def _say(*sentences: str) -> None:
    for sentence in sentences:
        print_text(sentence)


def _owned(name: str, iso: str | None) -> str:
    return f"{name} in {iso}" if iso else name


def _answer(passed: bool) -> str:
    return "Yes." if passed else "NO."


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if share >= 0.001 else 4}f}%"


def _span(range_mw: tuple[float, float]) -> str:
    low, high = (f"{value:z,.1f}" for value in range_mw)
    return f"{low} MW" if low == high else f"{low} to {high} MW"
