"""The look that all charts share, and their way into the page as inline SVG."""

import io
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple
from xml.etree import ElementTree

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ccopf_agents.model.arrays import Floats

INK, GREY, PALE, RED, ACCENT = "#1d2733", "#66707c", "#e3e7eb", "#b3261e", "#35689c"
FULL_WIDTH, HALF_WIDTH, THIRD_WIDTH = 960, 440, 310
"""In points. A chart scales with its column, and a full one scrolls on a phone."""

FONT_SIZE = 11.5
SERIES_COLOURS = ("#16324f", "#4a9bd1", "#d9a93f", "#8c4a3b", "#7fb59a")
"""For lines that are not ISOs."""

_BOTTOM, _TOP = 38, 8
_FULL_LEFT = 76
"""Full charts stand one above the other, and their days should too."""
_DOLLARS = (("million $", 1e6), ("thousand $", 1e3), ("$", 1.0))
_LETTER_WIDTHS = {"Lu": 8.5, "Sm": 9.5}
_ISO_COLOURS = (
    *("#3b73af", "#dd8a35", "#4c9a6a", "#8a6bb1", "#c4607a"),
    *("#3aa3ab", "#93705a", "#a9a238", "#5a6b86", "#d08cc0"),
)
_STYLE = {
    # Text stays text: it can be searched, and the browser has fonts for every script.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": FONT_SIZE,
    "text.color": INK,
    "axes.edgecolor": "#aab2bb",
    "axes.labelcolor": GREY,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": PALE,
    "lines.linewidth": 1.8,
    "xtick.color": "#aab2bb",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "ytick.left": False,
    "savefig.transparent": True,
}


class Key(NamedTuple):
    """An entry of a legend. Legends are HTML, so that they wrap whatever the names."""

    label: str
    colour: str
    shape: Literal["line", "dashed", "band", "block", "ring", "dot", "cross"] = "line"


@dataclass(frozen=True)
class Chart:
    title: str
    svg: Markup
    keys: Sequence[Key] = ()
    note: str = ""
    is_iso: bool = False
    """Whether the title is an ISO's name."""


def iso_colours(members: Sequence[str]) -> dict[str, str]:
    """By the place among all members, so that an ISO keeps its colour on its own page."""
    return {name: _ISO_COLOURS[i % len(_ISO_COLOURS)] for i, name in enumerate(members)}


@contextmanager
def chart_style() -> Iterator[None]:
    """Draw inside this. It sets the user's own matplotlib settings aside, and restores them."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def blank_axes(width: float, height: float) -> Axes:
    return Figure(figsize=(width / 72, height / 72), dpi=72).add_axes((0, 0, 1, 1))


def new_axes(x_label: str, y_label: str, width: float = HALF_WIDTH, height: float = 225) -> Axes:
    axes = blank_axes(width, height)
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.grid(axis="y")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axis.set_major_formatter(lambda value, _: _tick(value))
    return axes


def row_axes(names: Sequence[str], x_label: str) -> Axes:
    """A row for each name, from the top."""
    row_height = float(np.clip(230 / len(names), 13, 40))
    axes = new_axes(x_label, "", height=_BOTTOM + _TOP + row_height * len(names))
    axes.set_yticks(range(len(names)), [shortened(name, 100) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False, axis="y")
    axes.grid(axis="x")
    return axes


def money_axis(axes: Axes) -> None:
    """Call after drawing. Dollars on the x axis, in a unit that keeps its labels short."""
    low, high = axes.get_xlim()
    if high - low < 1:  # Rounding noise is no gain.
        axes.set_xlim(-1, 1)
    unit, scale = next(u for u in _DOLLARS if max(-low, high, 1) >= u[1])
    axes.set_xlabel(unit)
    axes.xaxis.set_major_formatter(lambda value, _: _tick(value / scale))


def _tick(value: float) -> str:
    return f"{round(value, 9):z,.10g}".replace("-", "−")


def whole_numbers(axes: Axes) -> None:
    axes.xaxis.set_major_locator(
        MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 4, 5, 10])
    )


def exponents_of(errors: Sequence[float] | Floats) -> Floats:
    """For `powers_of_ten`. What is below the rounding of a float is drawn there."""
    return np.asarray(np.log10(np.maximum(errors, 1e-16)))


def powers_of_ten(axes: Axes) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 3, 4, 10]))
    axes.yaxis.set_major_formatter(lambda power, _: f"1e{power:z.3g}".replace("-", "−"))


def over_periods(*series: Floats) -> tuple[Floats, ...]:
    """The x values, then `series`. A single period gets a width, or no line would show."""
    if len(series[0]) == 1:
        return np.array([0.7, 1.3]), *(np.repeat(values, 2) for values in series)
    return np.arange(1.0, len(series[0]) + 1), *series


def keep_span(axes: Axes, least: float) -> None:
    """Keep rounding noise on a flat series from filling the chart."""
    low, high = axes.get_ylim()
    if high - low < least:
        axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)


def text_width(text: str) -> float:
    """A generous guess in points, since the browser picks the font."""
    return sum(
        12
        if unicodedata.east_asian_width(c) in "WF" or c in "MWmw@…"
        else _LETTER_WIDTHS.get(unicodedata.category(c), 7)
        for c in text
    )


def shortened(name: str, width: float) -> str:
    """Both ends stay, since names often differ only in the last character."""
    text, kept = name, len(name)
    while text_width(text) > width and kept > 1:
        kept -= 1
        text = f"{name[: kept - kept // 3]}…{name[len(name) - kept // 3 :]}"
    return text


def svg_of(axes: Axes, right: float = 14) -> Markup:
    """`right` is that margin in points. The left one fits the labels."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    width, height = figure.bbox.size
    is_full = round(width) == FULL_WIDTH
    if axes.axison:
        labels = axes.yaxis.get_major_formatter().format_ticks(list(axes.get_yticks()))
        left = (24 if axes.get_ylabel() else 10) + max(map(text_width, labels), default=0)
        left = max(left, _FULL_LEFT * is_full)
        plot_width, plot_height = width - left - right, height - _BOTTOM - _TOP
        axes.set_position(
            (left / width, _BOTTOM / height, plot_width / width, plot_height / height)
        )
        axes.yaxis.set_label_coords((13 - left) / plot_width, 0.5)
    text = io.StringIO()
    figure.savefig(text, format="svg")
    svg = _inline(ElementTree.fromstring(text.getvalue()))
    return Markup('<div class="full">{}</div>').format(svg) if is_full else svg


def _inline(svg: ElementTree.Element) -> Markup:
    """Without namespaces, a fixed size, and what would clash with the rest of the page."""
    for element in svg.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.items()}
        element.tail = None
        if element.tag == "g":
            element.attrib.pop("id", None)
        elif path := element.get("d"):
            element.set("d", " ".join(_rounded(part) for part in path.split()))
    for parent in list(svg.iter()):
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
    svg.attrib = {"viewBox": svg.attrib["viewBox"]}
    return Markup(ElementTree.tostring(svg, encoding="unicode"))


def _rounded(part: str) -> str:
    return part if part.isalpha() else f"{float(part):.2f}"
