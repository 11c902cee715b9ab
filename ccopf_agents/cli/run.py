"""`ccopf run`"""

from typing import Annotated, Literal

import typer

from ccopf_agents.cli import options
from ccopf_agents.cli.output import note, print_caveats, print_ending


def command(
    context: typer.Context,
    study: options.StudyPath = None,
    out: options.Out = None,
    protocol: options.Protocol = None,
    day: options.Day = None,
    days: options.Days = None,
    power_flow: options.PowerFlow = None,
    commitment: options.Commitment = None,
    sharing: Annotated[
        Literal["aac", "aac-fixed", "relay"] | None,
        typer.Option(help="For te: how the masked data spreads."),
    ] = None,
    solver: Annotated[
        str | None, typer.Option(help="For te: block (built in), or a solver of qpsolvers.")
    ] = None,
    record: options.Record = False,
    timeout: Annotated[
        float | None, typer.Option(help="Seconds until a silent ISO counts as lost.")
    ] = None,
    transport: Annotated[
        Literal["ipc", "tcp"] | None,
        typer.Option(help="By default ipc. tcp is encrypted loopback, with throw-away keys."),
    ] = None,
    force: options.Force = False,
    quiet: options.Quiet = False,
    as_json: options.Json = False,
) -> None:
    """Solve a study with one process per ISO on this machine."""
    from ccopf_agents.cli.progress import show_progress
    from ccopf_agents.processes.interrupts import interrupts_as_failures
    from ccopf_agents.processes.resources import prefer_one_blas_thread

    prefer_one_blas_thread()
    with interrupts_as_failures(), show_progress(quiet=quiet) as listener:
        from ccopf_agents.processes.launcher import DEFAULT_TRANSPORT, run_federation
        from ccopf_agents.protocols.preflight import outlook
        from ccopf_agents.protocols.table import protocol_named

        te_only = {"sharing": sharing, "solver": solver}
        loaded = options.load_with_notes(
            study,
            protocol=protocol,
            day=day,
            days=days,
            power_flow=power_flow,
            commitment=commitment,
            timeout_s=timeout,
            **te_only,
        )
        chosen = loaded.federation.protocol
        for name, value in te_only.items():
            if value is not None and name not in protocol_named(chosen).settings:
                note(f"Note: --{name} is for te, and has no effect under {chosen}.")
        estimate, warning = outlook(loaded.federation, loaded.regions)
        if estimate and not quiet:
            note(f"Estimate: {estimate}")
        if warning:
            note(f"Warning: {warning}")
        run = run_federation(
            loaded,
            out,
            record=record,
            transport=transport or DEFAULT_TRANSPORT,
            force=force,
            listener=listener,
            supervisor=context.obj,
            raise_interrupt=False,
        )
    print_ending(run.summary, run.path, as_json=as_json)
    print_caveats(run.summary.caveats, as_json=as_json)
    run.summary.raise_unless_optimal()
