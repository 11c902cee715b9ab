"""`ccopf compare`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import note_reservation, print_named_rows, print_table, print_text

if TYPE_CHECKING:
    from ccopf_agents.compare.findings import Comparison, Figures

_LIMITS_SHOWN = 10
_ENERGIES = {
    "export": "export_mwh",
    "losses": "losses_mwh",
    "curtailed": "curtailed_mwh",
    "shed": "shed_mwh",
}


def command(
    a: Annotated[Path, typer.Argument(help="The run folder to start from.", metavar="A")],
    b: Annotated[Path, typer.Argument(help="Another run of the same grid.", metavar="B")],
    page: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write an HTML page, with a chart of the gains."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what each ISO gains from run A to run B, and what else changes."""
    from ccopf_agents.compare.gains import compare
    from ccopf_agents.run_folder.folder import open_run_folder

    runs = open_run_folder(a), open_run_folder(b)
    for run in runs:
        note_reservation(run)
    comparison = compare(*runs)
    if page:
        from ccopf_agents.report.gains import write_comparison

        write_comparison(comparison, page)
    if as_json:
        print(comparison.as_json())
    else:
        _print_gains(comparison)
        _print_changes(comparison)
        _print_verdict(comparison)
    if page:
        print_text(f"Page: {page}", to_stderr=as_json)


def _print_gains(comparison: Comparison) -> None:
    for label, run in (("A", comparison.a), ("B", comparison.b)):
        print_text(f"{label}: {run.folder} ({run.name})")
    for difference in comparison.differences or ["Both runs solve the same study."]:
        print_text(difference)
    rows = {i.name: (i.a.cost, i.b.cost, i.a.payment, i.b.payment, i.gain) for i in comparison.isos}
    totals = tuple(map(sum, zip(*rows.values(), strict=True)))
    print_table(
        ["ISO", "cost A $", "cost B $", "pays A $", "pays B $", "gain $"],
        [[name, *(f"{v:z,.0f}" for v in row)] for name, row in [*rows.items(), ("all", totals)]],
        text_columns=[0],
    )
    print("An ISO pays for what it imports, and a negative payment is income. Its gain")
    print("is its cost and payment in A, less those in B.")


def _print_changes(comparison: Comparison) -> None:
    isos = comparison.isos
    print_table(
        ["$/MWh", "mean A", "mean B", "prices in A", "prices in B"],
        [[iso.name, _mean(iso.a), _mean(iso.b), _range(iso.a), _range(iso.b)] for iso in isos],
        text_columns=[0],
    )
    columns: dict[str, list[float]] = {}
    for title, key in _ENERGIES.items():
        in_a, in_b = [getattr(i.a, key) for i in isos], [getattr(i.b, key) for i in isos]
        if any(in_a + in_b) or title == "export":
            columns |= {f"{title} A": in_a, f"{title} B": in_b}
    rows = [[i.name, *(f"{c[n]:z,.0f}" for c in columns.values())] for n, i in enumerate(isos)]
    print_table(["MWh", *columns], rows, text_columns=[0])
    rows = [
        [f"{limit.name}, {limit.place}", limit.iso, f"{limit.periods_a:,}", f"{limit.periods_b:,}"]
        for limit in comparison.limits[:_LIMITS_SHOWN]
    ]
    if rows:
        print_named_rows(["binding limit", "ISO", "periods A", "periods B"], rows)
    else:
        print("\nNo limit on the network binds in either run.")
    if rest := len(comparison.limits) - len(rows):
        print(f"{rest:,} more bind in A or B; --json lists all.")


def _print_verdict(comparison: Comparison) -> None:
    print()
    for note in comparison.notes:
        print_text(f"Note: {note}")
    print_text(comparison.verdict)


def _mean(figures: Figures) -> str:
    return "-" if figures.mean_price is None else f"{figures.mean_price:z,.2f}"


def _range(figures: Figures) -> str:
    return f"{figures.lowest_price:z,.2f} to {figures.highest_price:z,.2f}"
