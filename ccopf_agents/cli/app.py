"""The commands of `ccopf`. They import their work late, so that help is instant."""

import typer

from ccopf_agents.cli import (
    agent,
    audit,
    central,
    check,
    compare,
    fit_wind,
    init,
    keygen,
    logs,
    region,
    report,
    run,
    schema,
    split,
    verify,
)

_PANELS = {
    "Solve": (run, central),
    "Inspect a run": (logs, verify, audit, report, compare),
    "Prepare a study": (init, check, fit_wind, schema),
    "Run each ISO on its own host": (split, region, keygen, agent),
}

app = typer.Typer(
    help="Chance-constrained optimal power flow across grid operators that keep their data.",
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables would print private data.
    pretty_exceptions_enable=False,
)
for _panel, _modules in _PANELS.items():
    for _module in _modules:
        _name = _module.__name__.rpartition(".")[2].replace("_", "-")
        app.command(_name, rich_help_panel=_panel)(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("ccopf-agents"))
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", help="Print the version.", callback=_print_version, is_eager=True
    ),
) -> None:
    pass
