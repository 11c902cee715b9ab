"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ccopf_agents.cli.output import note

if TYPE_CHECKING:
    from ccopf_agents.study.study import SplitStudy

StudyPath = Annotated[
    Path | None,
    typer.Argument(help="The study file. By default the built-in 39-bus study.", metavar="STUDY"),
]
FederationPath = Annotated[
    Path, typer.Option("--federation", help="The public file that all members share.")
]
Out = Annotated[
    Path | None,
    typer.Option(help="The run folder: new or empty. By default a fresh one under runs/."),
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a run in --out that has finished or was cut short.")
]
Protocol = Annotated[
    str | None,
    typer.Option(
        help="In place of the study's: te (the paper's), secure-sum (for real data) or a plug-in.",
        metavar="NAME",
    ),
]
Day = Annotated[
    str | None,
    typer.Option(help="The day to take from the series, in place of the study's.", metavar="DATE"),
]
Days = Annotated[
    int | None,
    typer.Option(help="How many days to take from that day on, in place of the study's."),
]
PowerFlow = Annotated[
    Literal["dlpf", "dc", "ac"] | None,
    typer.Option(help="The network model, in place of the study's."),
]
Commitment = Annotated[
    str | None,
    typer.Option(
        help="In place of the study's: none, optimised, or a run or commitment.csv to follow.",
        metavar="KIND",
        callback=lambda given: given if given in (None, "none", "optimised") else _absolute(given),
    ),
]
Record = Annotated[
    bool,
    typer.Option("--record", help="Keep the content of every message, for `audit` and `logs`."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


def _absolute(path: str) -> str:
    """A study's own paths start from its folder, and those of the command line from here."""
    return str(Path(path).absolute())


def load_with_notes(study: Path | None, **overrides: object) -> SplitStudy:
    from ccopf_agents.study.load import load_study
    from ccopf_agents.study.study import labelled

    loaded = load_study(study, overrides)
    for line in labelled(loaded.readings, loaded.notes, loaded.warnings):
        note(line)
    return loaded
