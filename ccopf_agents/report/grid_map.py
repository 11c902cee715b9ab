"""The grid by region, with each bus's price and the limits that bind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ccopf_agents.accounts.limits import Limit
from ccopf_agents.model.arrays import Floats
from ccopf_agents.report import words
from ccopf_agents.report.drawing import FONT_SIZE, GREY, RED, Key, shortened
from ccopf_agents.report.isos import SolvedIso
from ccopf_agents.report.placement import place

_WIDTH, _MOST_HEIGHT = 640, 560
_PRICE_COLOURS = ("#f0d975", "#b9d177", "#74bd8f", "#3ba1a3", "#2b7ba6", "#2d5296", "#2a2463")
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
        limits=[(limit, path([limit.buses])) for limit in binding],
        keys=[Key("tie", GREY)] * bool(ties) + [Key("limit that binds", RED)] * bool(binding),
    )


def _price_classes(price: Floats) -> list[tuple[Key, list[int]]]:
    """About equally many buses in each, so that a few extreme prices do not hide the rest."""
    price = price.round(2)
    edges = np.quantile(price, np.linspace(0, 1, len(_PRICE_COLOURS) + 1)[:-1], method="lower")
    edges = np.unique(edges)
    shades = np.linspace(0, len(_PRICE_COLOURS) - 1, len(edges)).round().astype(int)
    classes = []
    for shade, (start, stop) in zip(shades, pairwise([*edges, np.inf]), strict=True):
        rows = np.flatnonzero((start <= price) & (price < stop))
        ends = dict.fromkeys(words.number(end, 2) for end in (start, price[rows].max()))
        classes.append((Key(" to ".join(ends), _PRICE_COLOURS[shade], "dot"), rows.tolist()))
    return classes
