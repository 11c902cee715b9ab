"""The wind error's mixture: its checks, and the file that `ccopf fit-wind` writes."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from ccopf_agents.files.validation import Name, refuse_newer_format, suggest, validate
from ccopf_agents.files.values import Section
from ccopf_agents.files.yaml_file import Document, Place, printable, read_yaml
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.wind import Mixture, WindError
from ccopf_agents.study.wind.schema import Component, ErrorEntry, VaryingError

_FORMAT_VERSION = 2
# What writing the numbers with six digits can do.
_WEIGHT_TOLERANCE = 1e-5
_COVARIANCE_TOLERANCE = 1e-5


class _FittedFile(Section):
    format_version: Literal[1, 2] = 1
    farms: list[Name]
    error: ErrorEntry


def wind_error_of(
    entry: Sequence[Component] | VaryingError,
    farm_count: int,
    periods: int,
    document: Document,
    place: Place,
    *,
    exact: bool = False,
) -> WindError:
    """The checked error at `place`. With `exact`, weights that we wrote keep their last digit."""

    def mixture(components: Sequence[Component], *steps: str | int) -> Mixture:
        checked = mixture_of(components, farm_count, document, (*place, *steps))
        written = np.array([component.weight for component in components])
        keep = exact and abs(written.sum() - 1) < 1e-14
        return replace(checked, weights=written) if keep else checked

    if not isinstance(entry, VaryingError):
        return WindError((mixture(entry),))
    if entry.by_period and not entry.by_level:
        if len(entry.by_period) != periods:
            raise document.error(
                (*place, "by_period"),
                f"has {len(entry.by_period)} entries for {periods} periods. Give one list of "
                "components for each period.",
            )
        return WindError(tuple(mixture(e, "by_period", i) for i, e in enumerate(entry.by_period)))
    if entry.by_period or not entry.by_level:
        raise document.error(place, "give either `by_period` or `by_level`.")
    tops = tuple(level.up_to for level in entry.by_level)
    _check_levels(tops, document, (*place, "by_level"))
    levels = enumerate(entry.by_level)
    return WindError(tuple(mixture(e.error, "by_level", i, "error") for i, e in levels), tops)


def _check_levels(tops: Sequence[float], document: Document, place: Place) -> None:
    for position, (below, top) in enumerate(pairwise(tops), 1):
        if top <= below:
            raise document.error(
                (*place, position, "up_to"),
                f"is {top:g}, after {below:g}. List the levels from calm to windy, each with a "
                "higher `up_to` than the one before.",
            )
    if tops[-1] < 1:
        raise document.error(
            (*place, len(tops) - 1, "up_to"),
            f"is {tops[-1]}, so a higher forecast would have no error. End the last level at 1.",
        )


def mixture_of(
    components: Sequence[Component], farm_count: int, document: Document, place: Place
) -> Mixture:
    """The checked mixture. Errors point at the list of components at `place`."""
    weights = np.array([component.weight for component in components])
    if abs(weights.sum() - 1) > _WEIGHT_TOLERANCE:
        raise document.error(
            place, f"the weights sum to {weights.sum():.8g}. Make the weights sum to 1."
        )
    covariances = []
    for position, component in enumerate(components):
        if len(component.mean) != farm_count:
            raise document.error(
                (*place, position, "mean"),
                f"has {len(component.mean)} values for {farm_count} farms. Give one per farm.",
            )
        covariance_place = (*place, position, "covariance")
        covariances.append(
            _covariance(component.covariance, farm_count, document, covariance_place)
        )
    means = np.array([component.mean for component in components])
    return Mixture(weights / weights.sum(), means, np.array(covariances))


def _covariance(rows: list[list[float]], size: int, document: Document, place: Place) -> Floats:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise document.error(
            place, f"is not {size} × {size}. Give a row and a column for each of the farms."
        )
    matrix = np.array(rows).reshape(size, size)
    tolerance = _COVARIANCE_TOLERANCE * np.abs(matrix).max(initial=0)
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > tolerance)):
        row, column = uneven[0]
        raise document.error(
            place,
            f"is not symmetric: row {row + 1}, column {column + 1} is {matrix[row, column]:g}, but "
            f"row {column + 1}, column {row + 1} is {matrix[column, row]:g}. Make them equal.",
        )
    matrix = (matrix + matrix.T) / 2
    lowest = np.linalg.eigvalsh(matrix).min(initial=0)
    if lowest < -tolerance:
        raise document.error(
            place,
            f"is not positive semidefinite: it has the eigenvalue {lowest:.3g}. Check that no "
            "variance is negative, and lower the correlations.",
        )
    return np.asarray(matrix)


def read_wind_error(path: Path, farms: Sequence[str], periods: int, notes: list[str]) -> WindError:
    """The error of `farms`, which may be any of the file's farms in any order."""
    document = read_yaml(path)
    refuse_newer_format(document, _FORMAT_VERSION)
    file = validate(_FittedFile, document)
    if len(set(file.farms)) < len(file.farms):
        raise document.error(["farms"], "a farm is named twice. Give each its own name.")
    for name in farms:
        if name not in file.farms:
            raise document.error(
                ["farms"], f"the study's farm {name!r} is not here. {suggest(name, file.farms)}"
            )
    whole = wind_error_of(file.error, len(file.farms), periods, document, ["error"])
    if whole.up_to and len(farms) < len(file.farms):
        notes.append(
            f"{path} has levels of the total forecast of {len(file.farms)} farms, but the study "
            f"picks its levels by {len(farms)} of them. Fit those alone for a closer match."
        )
    picked = [file.farms.index(name) for name in farms]
    mixtures = tuple(
        Mixture(m.weights, m.means[:, picked], m.covariances[:, picked][..., picked])
        for m in whole.mixtures
    )
    return WindError(mixtures, whole.up_to)


def is_varying(error: WindError) -> bool:
    """Whether it is by period or by level, which files of format version 1 cannot hold."""
    return error.up_to is not None or len(error.mixtures) > 1


def fitted_file_text(error: WindError, farms: Sequence[str], comments: Iterable[str]) -> str:
    """The content of a file that `read_wind_error` reads."""
    lines = [
        *(f"# {printable(comment)}" for comment in comments),
        f"format_version: {2 if is_varying(error) else 1}",
        f"farms: {json.dumps(list(farms), ensure_ascii=False)}",
        *error_lines(error, "{:.8g}".format),
    ]
    return "\n".join(lines) + "\n"


def error_lines(error: WindError, spell: Callable[[float], str] = repr) -> list[str]:
    """The key `error` and its value as YAML. By default every number reads back bit for bit."""

    def listed(values: Floats) -> str:
        return f"[{', '.join(map(spell, values.tolist()))}]"

    def components(mixture: Mixture, indent: str) -> list[str]:
        lines = []
        for k, weight in enumerate(mixture.weights.tolist()):
            lines += [f"- weight: {spell(weight)}", f"  mean: {listed(mixture.means[k])}"]
            lines += ["  covariance:", *(f"  - {listed(row)}" for row in mixture.covariances[k])]
        return [indent + line for line in lines]

    if not is_varying(error):
        return ["error:", *components(error.mixtures[0], "")]
    lines = ["error:", "  by_level:" if error.up_to else "  by_period:"]
    for position, mixture in enumerate(error.mixtures):
        if error.up_to:
            lines += [f"  - up_to: {spell(float(error.up_to[position]))}", "    error:"]
        else:
            lines.append(f"  - # Period {position + 1}")
        lines += components(mixture, "    ")
    return lines
