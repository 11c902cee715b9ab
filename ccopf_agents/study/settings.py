"""The public settings as keys of a study and of a federation file, from their declarations."""

import re
from dataclasses import replace
from datetime import datetime
from functools import reduce
from operator import attrgetter, or_
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from pydantic import AfterValidator, BeforeValidator, Field, Tag, create_model

from ccopf_agents.exchange.schedule_checks import consensus_fault
from ccopf_agents.files.validation import Name, suggest
from ccopf_agents.files.values import LARGEST, MAY_BE_EMPTY, MAY_BE_NONE, NUMERIC, Section, by_shape
from ccopf_agents.files.yaml_file import Document
from ccopf_agents.model.calendar import Calendar, Moment
from ccopf_agents.model.federation import SECTIONS, SETTINGS, Federation, ProtocolName

_ROLES = 3


def _protocol_name(name: str) -> str:
    """Never a path to code. A run that no protocol solved is called `central`."""
    if name == "central" or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII):
        raise ValueError("should be te, secure-sum, or the name of an installed plug-in.")
    return name


Protocol = Annotated[str, AfterValidator(_protocol_name)]


def with_settings[T: Section](keys: type[T]) -> type[T]:
    """`keys`, and each public setting that it does not spell out in a way of its own."""
    kinds = get_type_hints(Federation)
    by_section: dict[str, dict[str, Any]] = {section: {} for section in ("", *SECTIONS)}
    for name, setting in SETTINGS.items():
        section, _, key = setting.key(name).rpartition(".")
        kind = _checked(kinds[name], dict(setting.bounds))
        by_section[section][key] = kind, Field(setting.default, description=setting.meaning)
    added = {key: kind for key, kind in by_section[""].items() if key not in keys.model_fields}
    for section, meaning in SECTIONS.items():
        model = create_model(
            section.title(), __base__=Section, __doc__=meaning, **by_section[section]
        )
        added[section] = (
            Annotated[model, MAY_BE_EMPTY],
            Field(default_factory=model.model_construct),
        )
    return create_model(keys.__name__, __base__=keys, __doc__=keys.__doc__, **added)


def _checked(kind: Any, bounds: dict[str, Any]) -> Any:
    """What a file may give for a field of the type `kind`. Its numbers keep to `bounds`.

    A union is one of some words or else a tuple, in that order, and may end in None.
    """
    parts = get_args(kind)
    if get_origin(kind) in (Union, UnionType):
        if parts[-1] is NoneType:
            return Annotated[_checked(reduce(or_, parts[:-1]), bounds) | None, MAY_BE_NONE]
        words, listed = (_checked(part, bounds) for part in parts)
        return Annotated[
            Annotated[words, Tag("<text>")] | Annotated[listed, Tag("<list>")],
            by_shape(f"{', '.join(get_args(words))} or a list"),
        ]
    if get_origin(kind) is tuple:
        item = _checked(parts[0], bounds)
        return Annotated[list[item], AfterValidator(tuple)]  # type: ignore[valid-type]
    if get_origin(kind) is dict:
        item = _checked(parts[1], bounds)
        return Annotated[dict[Name, item], AfterValidator(_in_order)]  # type: ignore[valid-type]
    if kind is ProtocolName:
        return Protocol
    if kind in (int, float):
        highest: dict[str, Any] = {} if "lt" in bounds else {"le": LARGEST}
        return Annotated[kind, Field(**(highest | bounds)), NUMERIC]
    if kind is Moment:
        return Annotated[str, BeforeValidator(_moment)]
    return Name if kind is str else kind


def _moment(value: object) -> str:
    """One spelling for each, since agents compare their settings."""
    try:
        return datetime.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError(
            "should be a date and time such as 2020-07-15T00:00, or 2020-07-15T00:00+02:00 with "
            f"its UTC offset, but is {value!r}."
        ) from None


def _in_order(entries: dict[str, Any]) -> dict[str, Any]:
    """So that hosts which list them in another order still agree."""
    return dict(sorted(entries.items()))


def federation_of(keys: Section, document: Document, **known: Any) -> Federation:
    """The checked federation, with the settings in `keys`. Those that are `known` come first."""
    settings = {name: attrgetter(setting.key(name))(keys) for name, setting in SETTINGS.items()}
    federation = Federation(**(settings | known))
    if federation.commitment == "optimised" and federation.shares_wind_error:
        if "participation" in keys.model_fields_set and not federation.optimises_shares:
            raise document.error(
                ["participation"],
                "proportional shares would depend on which units are on, so `commitment: "
                "optimised` chooses the shares too. Remove `participation`.",
            )
        federation = replace(federation, participation="optimised")
    if federation.participation == "optimised" and federation.balancing == "slack":
        raise document.error(
            ["participation"],
            "under `balancing: slack` the reference bus takes the whole wind error, so there are "
            "no shares to optimise. Write `balancing: shared`, or remove `participation`.",
        )
    roles, members = federation.roles, list(federation.members)
    for position, name in enumerate(roles):
        if name not in members:
            raise document.error(
                ("roles", position), f"{name!r} is not one of the ISOs. {suggest(name, members)}"
            )
    if roles and not len(roles) == len(set(roles)) == _ROLES:
        raise document.error(["roles"], "should name three different ISOs, or be left out.")
    if fault := consensus_fault(federation):
        raise document.error(("consensus", *fault.place), fault.reason)
    _check_calendar(federation.calendar, document)
    return federation


def _check_calendar(calendar: Calendar, document: Document) -> None:
    if calendar.clock_changes:
        given = [calendar.start, *calendar.clock_changes]
        times = [datetime.fromisoformat(moment) for moment in given if moment]
        if not (calendar.start and all(time.tzinfo for time in times)) or times != sorted(times):
            raise document.error(
                ["clock_changes"],
                "should follow `start` in order of time, and all of them need a UTC offset, as "
                "2024-03-31T03:00+02:00 has.",
            )
    try:
        calendar.span()
    except OverflowError:
        raise document.error(["start"], "the periods run off the calendar. Correct it.") from None
