"""Write the public file, and put one member's address and key into an existing one."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import suggest
from ccopf_agents.files.yaml_file import parse_yaml
from ccopf_agents.formats.federation_file import FORMAT, FederationFile, parse_federation
from ccopf_agents.formats.keys import key_text
from ccopf_agents.model.federation import SETTINGS, Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.wind.mixture import error_lines, is_varying

_PLAIN_WORD = re.compile(r"(?!(true|false|null|yes|no|on|off)$)[a-z][a-z0-9_-]*", re.I | re.A)


def federation_bytes(file: FederationFile) -> bytes:
    """The content of the file. Every float reads back exactly."""
    federation = file.federation
    settings = _setting_lines(federation)
    if not file.protocol_named:
        settings["protocol"] = "protocol:  # Write secure-sum or te."
    lines = [
        "# Public: every member holds this same file.",
        f"format: {FORMAT}",
        f"format_version: {_lowest_version(federation)}",
        f"name: {_text(federation.name)}",
        settings.pop("protocol"),
        "members:",
        *(
            f"  {member_line(name, file.addresses.get(name), file.public_keys.get(name))}"
            for name in federation.members
        ),
        settings.pop("roles", ""),
        "topology:" if federation.links else "topology: []",
        *(f"  - {_text(link)}" for link in federation.links),
        settings.pop("timeout_s"),
        f"periods: {federation.periods}",
        *settings.values(),
        *(_wind_lines(federation.wind) if federation.wind.names else []),
    ]
    return "\n".join(filter(None, lines)).encode() + b"\n"


def _setting_lines(federation: Federation) -> dict[str, str]:
    """By their outermost key. One that an older release lacks is left out at its default."""
    lines: dict[str, str] = {}
    sections: dict[str, list[str]] = {}
    for name, setting in SETTINGS.items():
        value, (section, _, key) = getattr(federation, name), setting.key(name).rpartition(".")
        if value == setting.default and isinstance(setting.since, int) and setting.since > 1:
            continue
        if section:
            sections.setdefault(section, []).append(f"{key}: {_text(value)}")
            lines[section] = f"{section}: {{{', '.join(sections[section])}}}"
        elif value is not None:
            lines[key] = f"{key}: {_text(value)}"
    return lines


def _lowest_version(federation: Federation) -> int:
    needed = [setting.version_for(getattr(federation, name)) for name, setting in SETTINGS.items()]
    return max(*needed, 2 if is_varying(federation.wind.error) else 1)


def member_line(name: str, address: str | None, public_key: bytes | None) -> str:
    """A member's entry under `members`, without its indentation."""
    values = {
        "address": address and address.removeprefix("tcp://"),
        "public_key": public_key and key_text(public_key),
    }
    entries = ", ".join(f"{key}: {json.dumps(value)}" for key, value in values.items() if value)
    return f"{_text(name)}: {{{entries}}}"


def with_member(text: str, source: str, name: str, address: str | None, public_key: bytes) -> str:
    """`text` with that member's entry rewritten, and every other line as it was."""
    before = parse_federation(text, source)
    if name not in before.federation.members:
        members = list(before.federation.members)
        raise InputError(f"{source} has no member {name!r}. {suggest(name, members)}")
    wanted = replace(
        before,
        addresses={**before.addresses, **({name: address} if address else {})},
        public_keys={**before.public_keys, name: public_key},
    )
    entry = member_line(name, address, public_key)
    places = parse_yaml(text, source).lines
    own = [line for place, line in places.items() if place[:2] == ("members", name)]
    others = {line for place, line in places.items() if place[:2] != ("members", name)}
    if own and others.isdisjoint(own):
        lines = text.split("\n")
        first = lines[min(own) - 1]
        lines[min(own) - 1 : max(own)] = [first[: len(first) - len(first.lstrip())] + entry]
        edited = "\n".join(lines)
        if parse_federation(edited, source).fingerprint() == wanted.fingerprint():
            return edited
    raise InputError(f"{source} does not give {name} a line of its own. Write there: {entry}")


def _wind_lines(wind: Wind) -> Iterator[str]:
    yield from ("wind:", "  farms:")
    for row, name in enumerate(wind.names):
        yield f"    - name: {_text(name)}"
        yield f"      capacity_mw: {wind.capacity_mw[row]}"
        yield f"      power_factor: {wind.power_factor[row]}"
        yield f"      forecast: {wind.forecast[row].tolist()}"
    key, *value = error_lines(wind.error)
    yield f"  {key}"
    # Each list stands further in than its key, the rows of a covariance too.
    indent = "  " if is_varying(wind.error) else "    "
    yield from (indent + "  " * ("- [" in line) + line for line in value)


def _text(value: object) -> str:
    """As YAML, on one line."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_text(key)}: {_text(item)}' for key, item in value.items())}}}"
    if isinstance(value, str) and _PLAIN_WORD.fullmatch(value):
        return value
    quoted = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
