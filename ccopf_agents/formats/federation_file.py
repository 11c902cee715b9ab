"""Read the public file, which every ISO holds alike."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ccopf_agents.files.text import read_text
from ccopf_agents.files.validation import validate
from ccopf_agents.files.yaml_file import Document, parse_yaml, printable
from ccopf_agents.formats.federation_schema import FederationEntry, WindEntry
from ccopf_agents.formats.header import check_format
from ccopf_agents.model.federation import SETTINGS, Federation
from ccopf_agents.model.wind import Wind
from ccopf_agents.study.regions.names import names_problem
from ccopf_agents.study.regions.topology import links_of
from ccopf_agents.study.settings import federation_of
from ccopf_agents.study.wind.mixture import wind_error_of

FORMAT = "ccopf-federation"
VERSION = max(setting.newest_version for setting in SETTINGS.values())
MAX_FEDERATION_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class FederationFile:
    """A federation, and how to reach and recognise those of its members that have said so."""

    federation: Federation
    addresses: Mapping[str, str] = field(default_factory=dict)
    public_keys: Mapping[str, bytes] = field(default_factory=dict)
    protocol_named: bool = True

    def fingerprint(self) -> dict[str, str]:
        """A digest of each key's meaning, so that layout and comments may differ between hosts."""
        federation, wind = self.federation, self.federation.wind
        parts = {
            "name": federation.name,
            "members": federation.members,
            "topology": federation.links,
            "periods": federation.periods,
            **federation.settings,
            "members.address": sorted(self.addresses.items()),
            "members.public_key": sorted((n, key.hex()) for n, key in self.public_keys.items()),
            "wind.farms": [wind.names, wind.capacity_mw, wind.power_factor],
            "wind.farms.forecast": wind.forecast,
            "wind.error": [wind.error.up_to, *map(vars, wind.error.mixtures)],
        }
        texts = {key: json.dumps(part, default=np.ndarray.tolist) for key, part in parts.items()}
        return {key: hashlib.sha256(text.encode()).hexdigest()[:32] for key, text in texts.items()}


def read_federation(path: Path) -> FederationFile:
    return parse_federation(read_text(path, MAX_FEDERATION_BYTES), str(path))


def parse_federation(text: str, source: str) -> FederationFile:
    document = parse_yaml(text, source)
    check_format(document, FORMAT, VERSION)
    entry = validate(FederationEntry, document)
    members = tuple(entry.members)
    if problem := names_problem(members):
        raise document.error(["members"], problem)
    if entry.topology == "ties":
        raise document.error(
            ["topology"], "tie lines are private, so `ties` cannot be used here. List the links."
        )
    federation = federation_of(
        entry,
        document,
        name=printable(entry.name),
        members=members,
        links=links_of(entry.topology, members, (), document),
        periods=entry.periods,
        wind=_wind(entry.wind, entry.periods, document),
        protocol=entry.protocol or Federation.protocol,
    )
    addresses = {name: m.address for name, m in entry.members.items() if m.address}
    public_keys = {name: m.public_key for name, m in entry.members.items() if m.public_key}
    _refuse_shared(addresses, "address", document)
    _refuse_shared(public_keys, "public_key", document)
    return FederationFile(federation, addresses, public_keys, entry.protocol is not None)


def _refuse_shared(values: Mapping[str, object], key: str, document: Document) -> None:
    owners: dict[object, str] = {}
    for name, value in values.items():
        if owners.setdefault(value, name) != name:
            raise document.error(
                ["members", name, key], f"{owners[value]} has the same. Give each member its own."
            )


def _wind(entry: WindEntry | None, periods: int, document: Document) -> Wind:
    if entry is None:
        return Wind.none(periods)
    names = tuple(farm.name for farm in entry.farms)
    for row, farm in enumerate(entry.farms):
        place = ("wind", "farms", row)
        if names.index(farm.name) < row or not farm.name.isprintable():
            raise document.error((*place, "name"), "should be printable, and this farm's alone.")
        if len(farm.forecast) != periods:
            raise document.error(
                (*place, "forecast"),
                f"has {len(farm.forecast)} values. Give one for each of the {periods} periods.",
            )
        if max(farm.forecast) > 1.001:
            raise document.error((*place, "forecast"), "is above 1. Give it per unit of capacity.")
    return Wind(
        names=names,
        capacity_mw=np.array([farm.capacity_mw for farm in entry.farms]),
        power_factor=np.array([farm.power_factor for farm in entry.farms]),
        forecast=np.array([farm.forecast for farm in entry.farms]),
        error=wind_error_of(
            entry.error, len(names), periods, document, ("wind", "error"), exact=True
        ),
    )
