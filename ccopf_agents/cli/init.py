"""`ccopf init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ccopf_agents.errors import InputError


def command(
    case: Annotated[
        str | None,
        typer.Argument(help="A case file, a PYPOWER name, matpower:NAME or pglib:NAME."),
    ] = None,
    regions: Annotated[
        str | None,
        typer.Option(
            help="A count, from_case, from_zones or a bus,region table. "
            "By default the case's areas, or 3 if it has only one.",
        ),
    ] = None,
    generators: Annotated[
        Path | None, typer.Option(help="A table of the units' costs, limits and ramps.")
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(
            help="In place of a case: a study that comes with ccopf, such as ieee39 or rts_gmlc.",
            metavar="NAME",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The study file to write. By default study.yaml, or the example's name."),
    ] = None,
) -> None:
    """Write a short, commented study for a case, or copy an example."""
    from ccopf_agents.study.examples import example_names, write_example

    if example is not None:
        if (case, regions, generators) != (None, None, None):
            raise InputError("--example takes no case, --regions or --generators. Leave them out.")
        out, *others = write_example(example, out)
        print(f"Wrote {', '.join(map(str, [out, *others]))}.")
    elif case is not None:
        from ccopf_agents.starter.write import write_study

        out = out or Path("study.yaml")
        outline, notes = write_study(case, regions, generators, out)
        print(f"Wrote {out}: {outline}.", *(f"Note: {note}" for note in notes), sep="\n")
    else:
        raise InputError(
            "Name a case, as in `ccopf init case118`, or an example with --example: "
            f"{', '.join(example_names())}."
        )
    print(f"Next: ccopf run {shlex.quote(str(out))}")
