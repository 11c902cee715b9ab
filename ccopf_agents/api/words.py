"""The dates and names that a table has in a script, beside the columns of its file."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccopf_agents.model.arrays import Ints, Texts
from ccopf_agents.model.calendar import Calendar
from ccopf_agents.model.region import Buses, Generators
from ccopf_agents.model.result_table import ResultColumns
from ccopf_agents.run_folder.folder import RunFolder

_TITLES = {"generator": "name", **{key: f"{key}_name" for key in ("bus", "from_bus", "to_bus")}}


def in_words[T: ResultColumns](table: T, run: RunFolder) -> T:
    """With a further column for each kind of date or name that the study has."""
    columns, calendar = table._columns(), run.federation.calendar
    units = {iso: agent.region.generators for iso, agent in run.agents.items()}
    buses = {iso: agent.region.buses for iso, agent in run.agents.items()}
    words = {"time": _times(calendar)[columns["period"].astype(int) - 1]} if calendar.start else {}
    for key, title in _TITLES.items():
        elements: Mapping[str, Buses | Generators] = units if key == "generator" else buses
        if key in columns and any((own.name != "").any() for own in elements.values()):
            words[title] = _names(table.iso, columns[key], elements)
    return table._with_words(words)


def _times(calendar: Calendar) -> NDArray[Any]:
    """A column of pandas has one UTC offset, so times across a change of the clocks are in UTC."""
    in_utc = bool(calendar.clock_changes)
    return np.array([time.astimezone(UTC) if in_utc else time for time in calendar.times])


def _names(isos: Texts, numbers: Ints, elements: Mapping[str, Buses | Generators]) -> Texts:
    """Each ISO numbers its own elements, and knows no name of another's."""
    known = {
        (iso, number): name
        for iso, own in elements.items()
        for number, name in zip(own.number.tolist(), own.name.tolist(), strict=True)
    }
    rows = zip(isos.tolist(), numbers.tolist(), strict=True)
    return np.array([known.get(row, "") for row in rows], dtype=str)
