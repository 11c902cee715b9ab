"""`ccopf audit`"""

from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import note, print_table
from ccopf_agents.errors import FederationError

if TYPE_CHECKING:
    from ccopf_agents.audit.result import Audit, Finding


def command(
    folder: Annotated[
        Path, typer.Argument(help="A run made with --record, or one ISO's folder.", metavar="DIR")
    ],
    as_names: Annotated[
        list[str] | None,
        typer.Option(
            "--as",
            metavar="NAME",
            help="Take this ISO's view; repeat for a coalition. By default each ISO in turn.",
        ),
    ] = None,
    with_map: Annotated[
        bool,
        typer.Option(
            "--with-map",
            help="Let the view also know every region's network, and at which buses units stand.",
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show what an ISO can work out about the others from a recorded run."""
    from ccopf_agents.audit.result import write_audit
    from ccopf_agents.audit.run import audit_run
    from ccopf_agents.run_folder.layout import AUDIT

    audit = audit_run(folder, as_names or (), with_map=with_map)
    details = [f"Details: {folder / AUDIT}"]
    try:
        write_audit(folder, audit)
    except FederationError as error:  # A folder that is read-only still gets its answer.
        note(f"Warning: {error}")
        details = []
    if as_json:
        print(audit.as_json())
    else:
        _print_findings(audit)
        _print_hiding(audit)
        _print_learned(audit)
        print("", *_verdict(audit), *audit.notes, *details, sep="\n")
    if audit.leaked:
        raise typer.Exit(1)


def _print_findings(audit: Audit) -> None:
    titles = ["data", "outcome", "right", "error", "method"]
    rows = [[f.kind, f.outcome, _count(f), _error(f.error), f.method] for f in audit.findings]
    scope = f"seen by {' + '.join(audit.views[0].names)}"
    if audit.views[1:]:
        scope = f"the worst of {len(audit.views)} ISOs' views"
        titles.insert(-1, "seen by")
        for row, finding in zip(rows, audit.findings, strict=True):
            row.insert(-1, " + ".join(finding.seen_by))
    print(f"{audit.name}: {audit.protocol}, {scope}{', with the map' * audit.with_map}")
    print_table(titles, rows, text_columns=(0, 1, 4, 5))


def _print_hiding(audit: Audit) -> None:
    if not audit.hiding:
        return
    print("\nHow well the noise of private sums (PP-AAC) hides an ISO's demand from neighbours:")
    rows = [
        [
            row.target,
            f"{row.contribution_mw:,.0f} MW",
            " + ".join(row.observers),
            f"{row.error_mw:,.0f} MW" if row.error_mw >= 100 else f"{row.error_mw:.2g} MW",
        ]
        for row in audit.hiding
    ]
    print_table(["ISO", "demand", "estimated by", "their error"], rows, text_columns=(0, 2))


def _print_learned(audit: Audit) -> None:
    from ccopf_agents.audit.result import AS_SENT

    view = audit.views[0]
    who = " + ".join(view.names)
    if worked_out := [learned for learned in view.learned if learned.method != AS_SENT]:
        print(f"\nWhat else {who} worked out:")
        rows = [[item.quantity, f"{item.count:,}", _error(item.error)] for item in worked_out]
        print_table(["quantity", "numbers", "error"], rows, text_columns=(0,))
    as_sent = [learned for learned in view.learned if learned.method == AS_SENT]
    # Under te that is the masked program itself, and the first table says what it gives away.
    if as_sent and audit.protocol != "te":
        roles = " and the ".join(view.roles or ["root"] * view.has_root)
        print(f"\nWhat {who} was told{f', as the {roles}' * bool(roles)}:\n")
        for learned in as_sent:
            text = f"{learned.quantity} ({learned.count:,} number{'s' * (learned.count > 1)})"
            print(fill(text, 100, initial_indent="- ", subsequent_indent="  "))


def _verdict(audit: Audit) -> Iterator[str]:
    kinds_by_isos: dict[tuple[str, ...], list[str]] = {}
    for finding in audit.findings:
        if finding.exposed:
            kinds_by_isos.setdefault(finding.exposed, []).append(finding.kind)
    for isos, kinds in kinds_by_isos.items():
        yield f"Recovered, all or most: {', '.join(kinds)} of {', '.join(isos)}."
    if partly := [f for f in audit.findings if f.outcome == "partly recovered"]:
        yield f"Partly recovered: {', '.join(f'{f.kind} ({_count(f)})' for f in partly)}."
    for finding in audit.findings:
        if finding.floor is not None and finding.recovered:
            yield (
                f"Of the {finding.recovered:,} curvatures, the final results alone give "
                f"{finding.floor:,}, which no protocol can hide. Luck would give up to "
                f"{finding.chance:,} more."
            )
    if all(finding.outcome in ("not tried", "nothing to recover") for finding in audit.findings):
        yield "No method was tried, so this says nothing about secrecy."
    elif audit.scored and not audit.leaked:
        yield "The methods tried did not recover most of any ISO's units or loads."


def _count(finding: Finding) -> str:
    from ccopf_agents.audit.result import NotTried

    if isinstance(finding.method, NotTried):
        return "-"
    if finding.total is None:
        return f"{finding.claimed:,} claimed"
    return f"{finding.recovered:,} of {finding.total:,}"


def _error(error: float | None) -> str:
    if error is None:
        return "-"
    if error == 0:
        return "0"
    return f"{error:.1%}" if 0.001 <= error < 10 else f"{error:.0e}"
