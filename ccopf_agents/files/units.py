"""Units of power and energy as people write them in tables: p_kw, LoadMWh, `PV [kW]`, "in GW"."""

import re
import unicodedata
from collections.abc import Collection

from ccopf_agents.errors import InputError
from ccopf_agents.files.table import TextTable

UNKNOWN = "?"
SHARES = {"pu": 1.0, "%": 0.01}
"""Parts of a whole that the table does not give."""
_POWERS_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6, "万kW": 10.0}
SIZES = SHARES | _POWERS_MW | {f"{unit}h": size for unit, size in _POWERS_MW.items()}
"""In MW, in MWh, or as a share."""
_SPELLED = {unit.lower(): unit for unit in SIZES}

_POWER = r"(?i:万kwh?|[kmg]wh?|twh)"
# Each is rewritten as its symbol, in this order.
_LONG_FORMS = {
    r"(?i)(?:(k)ilo|(m)ega|(g)iga|(t)era)[- _]?watt(?:s(?!t))?": r" \1\2\3\4W",
    r"(?i)(?<![a-z])([kmgt]?)watt(?:s(?!t))?": r"\1W",
    r"(?i)(?<![^\W_])([kmgt])[- _](?=w(h|hrs?|hours?)?(?![a-z]))": r"\1",
    r"(?i)(?:(?<=[kmgt]w)|(?<=\bw))[-·⋅*. _]?(hours?|hrs?|stunden?|h)(?![a-z])": "h",
    r"(?i)(?<=wh)[ _]?(/|per)[ _]?(hour|hr|h)(?![a-z])": "/h",
}
# A word of its own, also in a name such as p_kw, LoadMWh or MWLoad, and no part of a price.
# "KW Nord" is more likely a power station than kilowatts, and "KW 12" a week.
_UNIT = re.compile(
    rf"(?:(?<![^\W\d_])(?<!/)(?!^[KG]W \w|KW ?\d)|(?<=[a-z])(?=[KMG]|kW))(?P<power>{_POWER})"
    r"(?P<hourly>(?<=h)/h)?(?:e|el|ac|dc)?(?![a-z/]|[A-Z](?![a-z]))"
    r"|(?P<percent>(?<!\d)%|(?i:(?<![a-z])(?:pct|per ?cent)(?![a-z])))"
    r"|(?i:(?<![a-z])(?:p\.?u\.?|per.unit|capacity.?factors?)(?![a-z]))"
)
_WATTS = re.compile(r"(?:^|\bin |[_ ](?=[Ww]h))(Wh?|wh)$")
_FOREIGN = r"[kMGT](VAr?|var|J)|m/s|\w*Btu|[kM]?toe|MU|hp"
_PERHAPS = re.compile(rf"({_POWER})p?(?![A-Za-z])|(?<![A-Za-z])({_FOREIGN})\b|Вт|_[Ww]$")
_MULTIPLE = re.compile(
    rf"(^|\bin |[x×*] ?)(10|1[,. ]?000|'000|10\^\d|thousands?( of)?) ?{_POWER}"
    rf"|{_POWER} ?[x×*] ?10"
)
_AMOUNT = re.compile(rf"\d ?{_POWER}p?|\bKW ?\d")
_PRICE = re.compile(rf"/ ?{_POWER}")
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_FACTOR = re.compile(r"factors?(?![a-z])|multiplier|load.?profile$", re.IGNORECASE)
_NAMES_UNITS = re.compile(r"units?|uom|einheit", re.IGNORECASE)
_MODELS_OWN = re.compile(r"mwh?|mvar|[pu]|pu|h|hrs?|hours?|per|period|start|t|co|tco|usd|eur|gbp")


def units_shown(table: TextTable, column: int, names: Collection[str] = ()) -> set[str]:
    """The units in the nearest text that has any: the header or a column `Unit`, then titles and
    comments. A header that is one of `names` shows none. What only may be a unit comes with MW.
    """
    labels = [label for label in table.labels[column] if label not in names]
    found = set[str]().union(*map(_units_in_name, labels))
    if not found and any(map(_FACTOR.search, labels)):
        return {"pu"}
    others = [c for c, own in enumerate(table.labels) if own and _NAMES_UNITS.fullmatch(own[0])]
    cells = {cell for other in others for cell in table.texts(other)}
    found = found or _units_in(cells.difference(names), is_prose=True)
    for clauses in table.prose_on(column):
        found = found or _units_in([_PRICE.sub("", text) for text in clauses], is_prose=True)
    return {"%"} if found == {"%", "pu"} else found  # As in capacity_factor_pct.


def refuse_other_unit(table: TextTable, column: int) -> None:
    """For a column whose name fixes its unit, so that a row of units may only agree."""
    name, labels = table.header[column], table.labels[column]
    for position, label in enumerate(labels):
        words = re.findall(r"[^\W\d_²]+|%", label.casefold())
        is_below = name in labels[:position]
        if (is_below and not all(map(_MODELS_OWN.fullmatch, words))) or (
            label != name and _units_in_name(label) - {"MW", "MWh", "pu"}
        ):
            raise InputError(
                f"{table.source}: the header gives {name!r} the unit {label!r}, and this table is "
                "not converted. Write its values and its units in MW, MWh, hours and $."
            )


def as_if_in_mw(title: str) -> str:
    """So that `north (kWh)` is found wherever `north (MW)` is."""
    return _UNIT.sub("MW", title)


def _units_in_name(name: str) -> set[str]:
    """Brackets go first. In `Below50kW_MWh` the first is an amount, but not in `bus 5 kW`."""
    name = unicodedata.normalize("NFKC", name)
    return (
        _units_in(_BRACKETS.findall(name), is_prose=True)
        or _units_in([name], is_prose=True)
        or _units_in([name], is_prose=False)
    )


def _units_in(texts: Collection[str], *, is_prose: bool) -> set[str]:
    """In prose, 500 kW is an amount."""
    found: set[str] = set()
    for text in texts:
        text = unicodedata.normalize("NFKC", text)
        for long_form, symbol in _LONG_FORMS.items():
            text = re.sub(long_form, symbol, text)
        if _MULTIPLE.search(text):
            return {UNKNOWN}
        text = _AMOUNT.sub("", text) if is_prose else text
        found.update(map(str.capitalize, _WATTS.findall(text)))
        for match in _UNIT.finditer(text):
            unit = _SPELLED[match["power"].lower()] if match["power"] else "pu"
            found.add("%" if match["percent"] else unit[:-1] if match["hourly"] else unit)
        for match in _PERHAPS.finditer(_UNIT.sub(" ", text)):
            found |= {"MW", _SPELLED[match[1].lower()] if match[1] else UNKNOWN}
    return found
