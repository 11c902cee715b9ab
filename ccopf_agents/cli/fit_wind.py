"""`ccopf fit-wind`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ccopf_agents.errors import InputError
from ccopf_agents.files.bounds import MAX_COMPONENTS, MAX_PERIODS

if TYPE_CHECKING:
    from ccopf_agents.study.series.schema import SeriesFile


def command(
    history: Annotated[
        str,
        typer.Argument(
            help="A CSV or xlsx file with columns NAME_forecast and NAME_actual; "
            "or the forecasts alone, with a column per farm."
        ),
    ],
    actuals: Annotated[
        str | None, typer.Argument(help="The actual output, if it is in a file of its own.")
    ] = None,
    capacity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=MW",
            help="A farm to fit, and its capacity; repeat it, or give one number for all. "
            "Without it the values are per unit of capacity.",
        ),
    ] = None,
    forecast_column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FARM=]COLUMN",
            help="The column of forecasts, as the header spells it; repeat it for several farms, "
            "or for several columns of one farm, which are added up.",
        ),
    ] = None,
    actual_column: Annotated[
        list[str] | None,
        typer.Option(metavar="[FARM=]COLUMN", help="The column of actual output, likewise."),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(
            help="The unit of the values: kW, MW, GW, kWh, MWh, GWh, % or pu. This and the next "
            "three hold for both files; given twice, the second is for the actuals."
        ),
    ] = None,
    time_column: Annotated[
        list[str] | None, typer.Option(help="The column that places the rows in time.")
    ] = None,
    stamps: Annotated[
        list[str] | None,
        typer.Option(metavar="start|end", help="Whether a row's time starts or ends its period."),
    ] = None,
    time_zone: Annotated[
        list[str] | None,
        typer.Option(help="The zone of timestamps that carry none, such as Europe/Berlin."),
    ] = None,
    levels: Annotated[
        int,
        typer.Option(
            min=1,
            max=MAX_PERIODS,
            help="Fit one mixture for each of this many equally frequent levels of the total "
            "forecast.",
        ),
    ] = 1,
    max_components: Annotated[
        int, typer.Option(min=1, max=MAX_COMPONENTS, help="The largest mixture to try.")
    ] = 8,
    date_order: Annotated[
        Literal["day-first", "month-first"] | None,
        typer.Option(help="How to read a date like 01/02/2024."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("wind_error.yaml"),
) -> None:
    """Fit the wind error's Gaussian mixture to a history of forecasts and actuals."""
    from ccopf_agents.processes.resources import prefer_one_blas_thread

    prefer_one_blas_thread()
    from ccopf_agents.files.text import refuse_existing, write_new_text
    from ccopf_agents.files.yaml_file import printable
    from ccopf_agents.study.wind.fit import fit_wind
    from ccopf_agents.study.wind.history import read_history
    from ccopf_agents.study.wind.mixture import fitted_file_text

    refuse_existing(out)
    declared = {"unit": unit, "time_column": time_column, "stamps": stamps, "time_zone": time_zone}
    data = read_history(
        _source(history, declared, 0),
        _source(actuals or history, declared, -1),
        _capacities(capacity or []),
        date_order,
        forecast_columns=_columns(forecast_column or []),
        actual_columns=_columns(actual_column or []),
    )
    fit = fit_wind(data, max_components, levels)
    sizes = [len(mixture.weights) for mixture in fit.error.mixtures]
    report = [
        f"Farms: {', '.join(data.farms)}",
        f"Components: {', '.join(map(str, sizes))}, the lowest BIC of up to {max_components}, "
        f"on {fit.fitted_days} days.",
        *(f"Read {line}" for line in data.readings),
        *data.notes,
        f"How often each quantile is exceeded on {data.days.max() + 1} held-out days "
        f"({len(data.days):,} periods), a fifth at a time:",
        f"  {'':<26}{'target':>8}{'mixture':>10}{'single Gaussian':>17}",
        *(
            f"  {row.quantity:<26}{row.risk:>8.1%}{row.mixture:>10.2%}{row.gaussian:>17.2%}"
            for row in fit.exceedances
        ),
        "Calm, middling and windy are the thirds of all periods, by their total forecast.",
    ]
    if fit.error.up_to:
        tops = ", ".join(f"{top:.1%}" for top in fit.error.up_to)
        report.insert(1, f"Levels: a total forecast of up to {tops} of capacity.")
    sources = " and ".join(filter(None, [history, actuals]))
    heading = ["Wind error per unit of capacity, by `ccopf fit-wind` from", f"{sources}."]
    write_new_text(out, fitted_file_text(fit.error, data.farms, [*heading, *report]))
    print("\n".join(map(printable, report)))
    if max_components in sizes:
        print("The largest mixture tried was the best; a higher --max-components may fit closer.")
    print(f"Wrote {out}. Name it as `error` under `wind` in a study.")


def _source(file: str, options: dict[str, list[str] | None], position: int) -> SeriesFile:
    """A file with the first, or the last, value of each option."""
    from ccopf_agents.files.validation import validate
    from ccopf_agents.files.yaml_file import Document
    from ccopf_agents.study.series.schema import SeriesFile

    keys = {key: values[position] for key, values in options.items() if values}
    return validate(SeriesFile, Document("fit-wind", {"file": file, **keys}))


def _columns(entries: list[str]) -> list[tuple[str, str]]:
    parts = (entry.partition("=") for entry in entries)
    return [(farm.strip(), column) if sign else ("", farm) for farm, sign, column in parts]


def _capacities(entries: list[str]) -> dict[str, float] | float | None:
    capacities: dict[str, float] = {}
    for entry in entries:
        name, _, number = (part.strip() for part in entry.rpartition("="))
        try:
            capacity_mw = float(number)
        except ValueError:
            capacity_mw = math.nan
        if not 0 < capacity_mw < math.inf or (not name and len(entries) > 1):
            raise InputError(f"--capacity {entry}: write NAME=MW, such as north=150.")
        if name in capacities:
            raise InputError(f"--capacity names {name} twice. Keep one.")
        capacities[name] = capacity_mw
    return capacities.get("", capacities or None)
