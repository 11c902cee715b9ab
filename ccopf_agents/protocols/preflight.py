"""What is checked, and what a user is told, before a protocol runs. See `ProtocolEntry`."""

from collections.abc import Sequence
from typing import NamedTuple

from ccopf_agents.model.federation import Federation
from ccopf_agents.model.region import Region
from ccopf_agents.protocols.table import protocol_named

_HEAVY_SENT_BYTES = 5e9
_HEAVY_AGENT_BYTES = 1e9


def caveats(federation: Federation) -> list[str]:
    return protocol_named(federation.protocol).caveats(federation)


def declared_arrays(federation: Federation) -> dict[str, str]:
    return dict(protocol_named(federation.protocol).declared_arrays)


def region_caveats(federation: Federation, regions: Sequence[Region]) -> list[str]:
    return protocol_named(federation.protocol).region_caveats(regions)


class Outlook(NamedTuple):
    """In words. Each is empty if there is nothing to say."""

    estimate: str
    warning: str


def outlook(federation: Federation, regions: Sequence[Region]) -> Outlook:
    estimates = protocol_named(federation.protocol).estimates(federation, regions)
    if not estimates:
        return Outlook("", "")
    least, likely = estimates[0], estimates[-1]
    estimate = f"about {_size(likely.sent_bytes)} of messages"
    estimate += f" and {_size(likely.agent_bytes)} of memory for the largest agent"
    if likely.binding_limits:
        estimate += (
            f", with {likely.binding_limits} of the limits binding in each period. With none, "
            f"{_size(least.sent_bytes)} and {_size(least.agent_bytes)}"
        )
    is_heavy = likely.sent_bytes > _HEAVY_SENT_BYTES or likely.agent_bytes > _HEAVY_AGENT_BYTES
    warning = (
        f"This run may be very heavy, with about {_size(likely.sent_bytes)} of messages and "
        f"{_size(likely.agent_bytes)} of memory for one agent. Solve fewer periods at a time, or "
        "limit fewer lines. If no data need stay secret, use `ccopf central --solver block`."
    )
    return Outlook(f"{estimate}.", warning if is_heavy else "")


def _size(count: float) -> str:
    """Bytes, to two digits."""
    value, unit = (count / 1e9, "GB") if count >= 1e9 else (count / 1e6, "MB")
    return f"{float(f'{value:.2g}'):,g} {unit}"


def check_runnable(federation: Federation, regions: Sequence[Region]) -> None:
    protocol_named(federation.protocol).check(federation, regions)
