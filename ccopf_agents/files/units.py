"""Units of power and energy as people write them in tables: p_kw, LoadMWh, `PV [kW]`, "in GW"."""

import re
from collections.abc import Collection, Sequence

from ccopf_agents.files.table import TextTable

UNKNOWN = "?"
SHARES = {"pu": 1.0, "%": 0.01}
"""Parts of a whole that the table does not give."""
_POWERS_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6, "万kW": 10.0}
SIZES = SHARES | _POWERS_MW | {f"{unit}h": size for unit, size in _POWERS_MW.items()}
"""In MW, in MWh, or as a share."""
_SPELLED = {unit.lower(): unit for unit in SIZES}

_POWER = r"(?i:万kwh?|[kmg]wh?|twh)"
# A word of its own, also in a name such as p_kw, LoadMWh or MWLoad, and no part of a price.
# "KW Nord" is more likely a power station than kilowatts.
_UNIT = re.compile(
    rf"(?:(?<![^\W\d_])(?<!/)(?!^[KG]W \w)|(?<=[a-z])(?=[KMG]|kW))(?P<power>{_POWER})"
    r"(?P<hourly>(?<=h)/h)?(?:e|el|ac|dc)?(?![a-z/]|[A-Z](?![a-z]))"
    r"|(?P<percent>(?<!\d)%|(?i:(?<![a-z])(?:pct|per ?cent)(?![a-z])))"
    r"|(?i:(?<![a-z])(?:p\.?u\.?|per.unit|capacity.?factors?)(?![a-z]))"
)
_WATTS = re.compile(r"(?:^|\bin )(Wh?)$")
_PERHAPS = re.compile(rf"({_POWER})p?(?![A-Za-z])|(?<![A-Za-z])([kMG](VAr?|var|J)|m/s)\b|Вт")
_MULTIPLE = re.compile(rf"(^|\bin |[x×*] ?)(10|1[,. ]?000|'000|10\^\d|thousands?( of)?) ?{_POWER}")
_AMOUNT = re.compile(rf"\d ?{_POWER}p?")
_PRICE = re.compile(rf"/ ?{_POWER}")
_BRACKETS = re.compile(r"[(\[（](.*?)[)\]）]")
_FACTOR = re.compile(r"factors?(?![a-z])|multiplier|load.?profile$", re.IGNORECASE)


def units_shown(table: TextTable, column: int, names: Collection[str] = ()) -> set[str]:
    """The units in the nearest text that has any: brackets, the header, then titles and comments.

    A header that is one of `names` shows none. What only may be a unit is given together with MW.
    """
    labels = [label for label in table.labels[column] if label not in names]
    in_brackets = [text for label in labels for text in _BRACKETS.findall(label)]
    found = _units_in(in_brackets, is_prose=True) or _units_in(labels, is_prose=False)
    if any(cells[column].endswith("%") for cells in table.rows):
        return found - {"%"} | {"pu"}  # Such cells are read as hundredths.
    if not found and any(map(_FACTOR.search, labels)):
        return {"pu"}
    for clauses in table.prose_on(column):
        found = found or _units_in([_PRICE.sub("", text) for text in clauses], is_prose=True)
    return {"%"} if found == {"%", "pu"} else found  # As in capacity_factor_pct.


def as_if_in_mw(title: str) -> str:
    """So that `north (kWh)` is found wherever `north (MW)` is."""
    return _UNIT.sub("MW", title)


def _units_in(texts: Sequence[str], *, is_prose: bool) -> set[str]:
    """In prose, 500 kW is an amount. In a name such as `bus 5 kW`, it is a number and a unit."""
    found = set()
    for text in texts:
        if _MULTIPLE.search(text):
            return {UNKNOWN}
        text = _AMOUNT.sub("", text) if is_prose else text
        found.update(_WATTS.findall(text))
        for match in _UNIT.finditer(text):
            unit = _SPELLED[match["power"].lower()] if match["power"] else "pu"
            found.add("%" if match["percent"] else unit[:-1] if match["hourly"] else unit)
        for match in _PERHAPS.finditer(_UNIT.sub(" ", text)):
            found |= {"MW", _SPELLED[match[1].lower()] if match[1] else UNKNOWN}
    return found
