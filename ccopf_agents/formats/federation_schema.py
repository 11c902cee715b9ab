"""What a federation file may hold. Keys that a study also has mean the same here."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from ccopf_agents.files.bounds import MAX_FARMS, MAX_PERIODS
from ccopf_agents.files.validation import Name
from ccopf_agents.files.values import Element, NotNegative, Positive, Section
from ccopf_agents.formats.keys import Key
from ccopf_agents.study.schema import Topology
from ccopf_agents.study.settings import Protocol, with_settings
from ccopf_agents.study.wind.schema import ErrorEntry

_HOST_AND_PORT = re.compile(r"(?:tcp://)?([A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")


def endpoint(address: str) -> str:
    """`host:port` as ZeroMQ spells it."""
    if address.startswith("ipc://"):
        return address
    match = _HOST_AND_PORT.fullmatch(address)
    if not match or not 0 < int(match[2]) < 2**16:
        raise ValueError(f"should be HOST:PORT, such as iso1.example:5601, but is {address!r}.")
    return f"tcp://{match[1]}:{int(match[2])}"


def reachable_endpoint(address: str) -> str:
    spelled = endpoint(address)
    if spelled.startswith(("tcp://0.0.0.0:", "tcp://[::]:")):
        raise ValueError(
            f"should be where neighbours reach this ISO, but {address!r} names no host. "
            "To listen there, use `ccopf agent --bind`."
        )
    return spelled


class MemberEntry(Section):
    address: Annotated[Name, AfterValidator(reachable_endpoint)] | None = None
    public_key: Key | None = None


class FarmEntry(Section):
    name: Name
    capacity_mw: Positive
    power_factor: Annotated[Positive, Field(le=1)] = 1.0
    forecast: list[NotNegative]


class WindEntry(Section):
    farms: list[FarmEntry] = Field(min_length=1, max_length=MAX_FARMS)
    error: ErrorEntry


@with_settings
class FederationEntry(Section):
    format: str
    format_version: int
    name: Name = "federation"
    protocol: Protocol | None = None
    members: dict[str, Annotated[MemberEntry, BeforeValidator(lambda entry: entry or {})]] = Field(
        min_length=1
    )
    topology: Topology = "ring"
    periods: Annotated[Element, Field(ge=1, le=MAX_PERIODS)]
    wind: WindEntry | None = None
