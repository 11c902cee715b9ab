"""`ccopf central`"""

from typing import Annotated

import typer

from ccopf_agents.cli import options


def command(
    study: options.StudyPath = None,
    out: options.Out = None,
    day: options.Day = None,
    days: options.Days = None,
    power_flow: options.PowerFlow = None,
    commitment: options.Commitment = None,
    solver: Annotated[
        str | None,
        typer.Option(
            help="block, the agents' own method, or a solver of qpsolvers. By default PIQP, or "
            "block under ac and optimised shares. A commitment is by default one MILP."
        ),
    ] = None,
    alone: Annotated[
        bool,
        typer.Option("--alone", help="No trade: each ISO's net export is 0 in every period."),
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a study with all data in one process, as the reference."""
    from ccopf_agents.cli.output import print_ending
    from ccopf_agents.processes.interrupts import interrupts_as_failures
    from ccopf_agents.processes.resources import defer_numpy_tools, prefer_one_blas_thread

    if solver in (None, "block"):  # Their matrices are too small or too sparse to gain by threads.
        prefer_one_blas_thread()
    with interrupts_as_failures():
        defer_numpy_tools()
        loaded = options.load_with_notes(
            study, day=day, days=days, power_flow=power_flow, commitment=commitment
        )

        from ccopf_agents.central.run import run_central

        run = run_central(loaded, out, solver=solver, alone=alone, force=force)
    print_ending(run.summary, run.path, as_json=as_json)
    run.summary.raise_unless_optimal()
