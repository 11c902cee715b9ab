"""The grid by region, with each bus's price and the limits that bind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from ccopf_agents.accounts.limits import Limit
from ccopf_agents.model.arrays import Floats
from ccopf_agents.report import words
from ccopf_agents.report.drawing import FONT_SIZE, GREY, RED, Key, shortened
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.placement import place

_WIDTH, _MOST_HEIGHT = 640, 560
_SHADES = colormaps["viridis_r"]
"""Equal steps on it look equally large."""
_MOST_CLASSES = 9
_LEAST_SPAN = 1.0
"""In $/MWh. A few cents are not to look like congestion."""
_BUSES_FOR_AN_OUTLIER = 100
_MOST_BRANCHES = 600
"""More would hide the buses."""


class Area(NamedTuple):
    iso: SolvedIso
    x: float
    y: float
    radius: float
    label: str


@dataclass(frozen=True)
class MapDrawing:
    """In the units of its SVG. Lines and dots are given as the `d` of a path."""

    width: float
    height: float
    font_size: float
    dot_size: float
    areas: list[Area]
    buses: set[int]
    branches: str
    ties: str
    dots: list[tuple[Key, str]]
    tips: list[tuple[str, str]]
    """What pointing at a dot shows."""
    limits: list[tuple[Limit, str]]
    keys: list[Key]


def grid_map(isos: Sequence[SolvedIso], binding: Sequence[Limit]) -> MapDrawing:
    numbers = np.concatenate([iso.region.buses.number for iso in isos]).tolist()
    here = set(numbers)
    ties = [(t.bus, t.far_bus) for i in isos for t in i.ties if t.is_owned and t.far_bus in here]
    rim = 0.1 if len(isos) <= 12 else 0.07
    discs = place([iso.region for iso in isos], np.array(ties, dtype=int).reshape(-1, 2), rim)
    low = np.min([disc.centre - disc.radius - rim for disc in discs], axis=0)
    size = np.max([disc.centre + disc.radius + rim for disc in discs], axis=0) - low
    height = min(_MOST_HEIGHT, 150 + 60 * np.sqrt(len(numbers)))
    scale = min(_WIDTH / size[0], height / size[1])
    font_size = min(15.0, 0.85 * scale * rim)

    def drawn(points: Floats) -> Floats:
        return np.asarray(scale * (points - low) + [(_WIDTH - scale * size[0]) / 2, 0]).round(1)

    at = dict(zip(numbers, drawn(np.vstack([disc.points for disc in discs])).tolist(), strict=True))

    def path(lines: Iterable[Sequence[int]]) -> str:
        """A line with one end on the map becomes a dot."""
        ends = ([at[bus] for bus in buses if bus in at] for buses in lines)
        return "".join("M{} {} {} {}".format(*on_map[0], *on_map[-1]) for on_map in ends)

    inner = [iso.region.branches.take(~iso.region.is_tie) for iso in isos]
    branches = [ends for own in inner for ends in zip(own.from_bus, own.to_bus, strict=True)]
    has_room = len(branches) <= _MOST_BRANCHES
    dot_size = (0.75 if has_room else 1.35) * scale / np.sqrt(len(numbers))
    price = np.concatenate([iso.price.mean(axis=1) for iso in isos])
    names = [iso.region.buses.label(n) for iso in isos for n in iso.region.buses.number.tolist()]
    tips = [
        (f"Bus {name}: {words.number(own, 2)} $/MWh", path([(number,)]))
        for name, own, number in zip(names, price, numbers, strict=True)
        if has_room
    ]
    areas = []
    for iso, disc in zip(isos, discs, strict=True):
        room = 1.8 * scale * disc.radius * FONT_SIZE / font_size
        x, y = drawn(disc.centre)
        areas.append(Area(iso, x, y, round(scale * disc.radius, 1), shortened(iso.name, room)))
    return MapDrawing(
        width=_WIDTH,
        height=round(scale * size[1], 1),
        font_size=round(font_size, 1),
        dot_size=round(min(13.0, dot_size), 1),
        areas=areas,
        buses=here,
        branches=path(branches) if has_room else "",
        ties=path(ties),
        dots=[(key, path((numbers[row],) for row in rows)) for key, rows in _price_classes(price)],
        tips=tips,
        limits=[(limit, path([limit.buses])) for limit in binding],
        keys=[Key("tie", GREY)] * bool(ties) + [Key("limit that binds", RED)] * bool(binding),
    )


def _price_classes(price: Floats) -> list[tuple[Key, list[int]]]:
    """Equal steps of price, so that equal contrasts are equal differences.

    On a large grid the outer classes are open, lest a few extreme prices hide all others.
    """
    price = price.round(2)
    if not np.ptp(price):
        return [(Key(words.number(price[0], 2), to_hex(_SHADES(0.5)), "dot"), [*range(len(price))])]
    beyond = len(price) // _BUSES_FOR_AN_OUTLIER
    low, high = np.sort(price)[[beyond, -1 - beyond]]
    lacking = max(_LEAST_SPAN - (high - low), 0) / 2
    locator = MaxNLocator(_MOST_CLASSES, steps=[1, 2, 2.5, 5, 10])
    edges = np.round(locator.tick_values(low - lacking, high + lacking), 2)
    texts = [words.number(edge, 2 if (edges % 1).any() else 0) for edge in edges]
    labels = [f"{start} to {stop}" for start, stop in pairwise(texts)]
    if price.min() < edges[0]:
        labels[0] = f"below {texts[1]}"
    if price.max() > edges[-1]:
        labels[-1] = f"{texts[-2]} or more"
    class_of, shades = np.digitize(price, edges[1:-1]), np.linspace(0, 1, len(labels))
    return [
        (Key(label, to_hex(_SHADES(shade)), "dot"), np.flatnonzero(class_of == index).tolist())
        for index, (label, shade) in enumerate(zip(labels, shades, strict=True))
    ]
