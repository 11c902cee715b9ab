"""Time zones as people name them, and what their clocks show."""

import datetime
import re
import zoneinfo
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache

import numpy as np

from ccopf_agents.files.table import TextTable
from ccopf_agents.model.arrays import Ints

HOUR_S = 3_600
DAY_S = 86_400

Zone = datetime.tzinfo

_US_HOURS_FROM_UTC = {"edt": -4, "est": -5, "cdt": -5, "cst": -6}
_US_HOURS_FROM_UTC |= {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
# European portals write CET all year, and mean the clock on the wall.
_PLACES = {
    "Europe/Lisbon": ("wet", "west"),
    "Europe/Brussels": ("cet", "cest", "mez", "mesz"),
    "Europe/Athens": ("eet", "eest"),
}
_US_PLACES = {
    "America/New_York": ("ept", "est/edt", "eastern time"),
    "America/Chicago": ("cpt", "cst/cdt", "central time"),
    "America/Denver": ("mpt", "mst/mdt", "mountain time"),
    "America/Los_Angeles": ("ppt", "pst/pdt", "pacific time"),
}
_PLACE_OF = {label: place for place, labels in (_PLACES | _US_PLACES).items() for label in labels}
_FIXED_HOURS = {"bst": 1, "aest": 10, "aedt": 11} | _US_HOURS_FROM_UTC
_OFFSET = r"([+-])([01]?\d)(?::?([0-5]\d))?"
_LABEL = re.compile(
    rf"(?<![a-z])((?:utc|gmt)(?: ?{_OFFSET}(?![\d:]))?|{'|'.join([*_PLACE_OF, *_FIXED_HOURS])}"
    r"|etc/gmt[+-]\d+"
    r"|(?:africa|america|asia|atlantic|australia|europe|pacific|us)/[a-z_/]+)(?![a-z])",
    re.IGNORECASE,
)
_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=[a-z])(?=utc|gmt)|(?<=utc|gmt)(?=[a-z]))")
_FOR_UTC = re.compile(r"(?i)zulu|universal.time|greenwich.mean|(?<=[(\[])(z\b|ut\b|(?=[+-]\d\d:))")
_NO_ZONE = re.compile(r"(?<!/)\b(WEST|[Ww]est|[Ww]et|[Ee]st)\b")
_MOMENT = re.compile(r"(?<![\d+-])\d\d?:\d\d")  # Such as the time at which the file was made.


@cache
def zone_named(name: str) -> Zone:
    """The zone for Europe/Berlin, UTC, +01:00, EST and the like; else a ValueError."""
    key = name.strip().lower()
    if key in ("z", "utc", "gmt"):
        return datetime.UTC
    if offset := re.fullmatch(rf"(?:utc|gmt|z)? ?{_OFFSET}", key):
        shift = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(shift if offset[1] == "+" else -shift)
    if key in _FIXED_HOURS:
        return datetime.timezone(datetime.timedelta(hours=_FIXED_HOURS[key]), key.upper())
    known = {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}
    place = _PLACE_OF.get(key, key).lower()
    if place in known:
        return zoneinfo.ZoneInfo(known[place])
    if not known:
        raise ValueError(f"{name!r} needs a time zone database: pip install tzdata")
    close = get_close_matches(place[:100], known, n=1)
    example = known[close[0]] if close else "Europe/Berlin"
    raise ValueError(f"{name!r} is not a time zone. Write it like {example}, UTC or +01:00.")


def split_zone(text: str) -> tuple[str, Zone | None]:
    """`text` without its zone labels, such as (CET/CEST), and the zone that the first names."""
    label = _LABEL.search(text)
    if label is None:
        return text, None
    try:
        zone = zone_named(label[0])
    except ValueError:
        return text, None
    return re.sub(r",? ?[(\[]?\0[\0/]*[)\]]?", "", _LABEL.sub("\0", text)).strip(), zone


def words_of(title: str) -> str:
    """With the words of a name such as HourUTC set apart, and UTC for its other names."""
    return _JOINT.sub(" ", _FOR_UTC.sub(" UTC", title))


def zone_shown(table: TextTable, columns: Sequence[int], given: Zone | None = None) -> Zone | None:
    """The zone in the nearest text that has one: a column's labels, then titles and comments.

    These may speak of one season, so they must agree, and but for UTC they yield to a `given` zone.
    """
    labels = [label for column in columns for label in table.labels[column]]
    if zone := split_zone(words_of(" ".join(labels)))[1]:
        return zone
    for clauses in table.prose_on(columns[0]):
        text = _FOR_UTC.sub("UTC", "; ".join(t for t in clauses if not _MOMENT.search(t)))
        if zones := {split_zone(name)[1] for name, *_ in _LABEL.findall(_NO_ZONE.sub("", text))}:
            zone = zones.pop()
            return None if zones or (given and zone is not datetime.UTC) else zone
    return None


def writes_month_first(zone: Zone | None) -> bool:
    """Whether it is a zone of the United States."""
    return str(zone) in _US_PLACES or str(zone).lower() in _US_HOURS_FROM_UTC


def instants_s(local_s: Ints, zones: Sequence[Zone | None]) -> Ints:
    """Each clock reading in UTC. Of a time that occurs twice, summer time comes first."""
    readings = local_s.tolist()
    forwards = readings[0] <= readings[-1]
    counts, seen, utc_s = Counter(readings), set(), local_s.copy()
    for row, reading in sorted(enumerate(readings), reverse=not forwards):
        # The hour that ends as the clocks go back may be stamped with the time that they leave.
        just_before = counts[reading] > 1 and reading not in seen
        moment = _moment(reading - 1 if just_before else reading)
        utc_s[row] -= _offset_s(moment.replace(tzinfo=zones[row], fold=reading in seen))
        seen.add(reading)
    return utc_s


def offsets_at_s(utc_s: Ints, zone: Zone) -> Ints:
    """The zone's UTC offset at each instant."""
    return np.array([_offset_s(_moment(second).astimezone(zone)) for second in utc_s.tolist()])


def _moment(second: int) -> datetime.datetime:
    """Seconds are counted so that a date's midnight is its ordinal times `DAY_S`."""
    days, second = divmod(second, DAY_S)
    date = datetime.datetime.fromordinal(min(max(days, 3), datetime.date.max.toordinal() - 2))
    return date.replace(tzinfo=datetime.UTC) + datetime.timedelta(seconds=second)


def _offset_s(moment: datetime.datetime) -> int:
    return round((moment.utcoffset() or datetime.timedelta()).total_seconds())
