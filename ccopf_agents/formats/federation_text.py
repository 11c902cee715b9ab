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
from ccopf_agents.model.arrays import Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.wind.mixture import error_lines, is_varying

_PLAIN_WORD = re.compile(r"(?!(true|false|null|yes|no|on|off)$)[a-z][a-z0-9_-]*", re.I | re.A)


def federation_bytes(file: FederationFile) -> bytes:
    """The content of the file. Every float reads back exactly."""
    federation = file.federation
    named = f"protocol: {federation.protocol}"
    lines = [
        "# Public: every member holds this same file.",
        f"format: {FORMAT}",
        f"format_version: {_lowest_version(federation)}",
        f"name: {_text(federation.name)}",
        named if file.protocol_named else "protocol:  # Write secure-sum or te.",
        "members:",
        *(
            f"  {member_line(name, file.addresses.get(name), file.public_keys.get(name))}"
            for name in federation.members
        ),
        *([f"roles: [{', '.join(map(_text, federation.roles))}]"] if federation.roles else []),
        "topology:" if federation.links else "topology: []",
        *(f"  - [{_text(one)}, {_text(other)}]" for one, other in federation.links),
        f"timeout_s: {federation.timeout_s}",
        f"periods: {federation.periods}",
        f"period_hours: {federation.period_hours}",
        f"power_flow: {federation.power_flow}",
        f"balancing: {federation.balancing}",
        *(["participation: optimised"] if federation.participation == "optimised" else []),
        f"risk: {{balance: {federation.risk_balance}, state: {federation.risk_state}}}",
        f"sharing: {federation.sharing}",
        f"solver: {_text(federation.solver)}",
        f"noise: {{sigma: {federation.noise_sigma or 'null'}, gamma: {federation.noise_gamma}}}",
        *([] if federation.seed is None else [f"seed: {federation.seed}"]),
        *(_wind_lines(federation.wind) if federation.wind.names else []),
    ]
    return "\n".join(lines).encode() + b"\n"


def _lowest_version(federation: Federation) -> int:
    needs_version_2 = (
        federation.roles
        or federation.participation != "proportional"
        or federation.power_flow == "ac"
        or is_varying(federation.wind.error)
    )
    return 2 if needs_version_2 else 1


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
        yield f"      forecast: {_list(wind.forecast[row])}"
    key, *value = error_lines(wind.error)
    yield f"  {key}"
    # Each list stands further in than its key, the rows of a covariance too.
    indent = "  " if is_varying(wind.error) else "    "
    yield from (indent + "  " * ("- [" in line) + line for line in value)


def _list(values: Floats) -> str:
    return json.dumps(values.tolist())


def _text(text: str) -> str:
    if _PLAIN_WORD.fullmatch(text):
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
