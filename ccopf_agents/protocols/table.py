"""The protocols, by the name that a study gives them: our own, and those of installed packages."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

from ccopf_agents.errors import InputError
from ccopf_agents.protocols.disclosures import Disclosure
from ccopf_agents.protocols.entry import ProtocolEntry
from ccopf_agents.protocols.plug_in.disclosures import disclosures_of
from ccopf_agents.protocols.secure_sum.entry import SECURE_SUM
from ccopf_agents.protocols.te.entry import TE

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

PROTOCOLS = {"te": TE, "secure-sum": SECURE_SUM}
GROUP = "ccopf_agents.protocols"


@cache
def protocol_named(name: str) -> ProtocolEntry:
    """For a plug-in this imports its code, so nothing that reads a run folder may call it."""
    if name in PROTOCOLS:
        return PROTOCOLS[name]
    if fault := name_fault(name):
        raise InputError(f"protocol: {fault}")
    from ccopf_agents.protocols.plug_in.entry import entry_of

    return entry_of(next(point for point in _installed() if point.name == name))


def disclosures_in_run(name: str, declared_arrays: Mapping[str, str]) -> tuple[Disclosure, ...]:
    """From two fields of a run's summary, so a plug-in need not be installed."""
    if name in PROTOCOLS:
        return PROTOCOLS[name].disclosures + PROTOCOLS[name].retired
    return disclosures_of(name, declared_arrays)


def name_fault(name: str) -> str | None:
    """Why no protocol of this name can run here. Imports no plug-in."""
    if name in PROTOCOLS:
        return None
    points = _installed()
    sources = sorted({point.value for point in points if point.name == name})
    if not sources:
        known = ", ".join(dict.fromkeys([*PROTOCOLS, *sorted(point.name for point in points)]))
        return f"there is no protocol {name!r}. Choose from {known}, or install its package."
    if sources[1:]:
        return f"{' and '.join(sources)} are both installed as {name!r}. Uninstall one."
    return None


def _installed() -> list[EntryPoint]:
    """Looking opens a file in every installed package, so our own protocols never do."""
    from importlib.metadata import entry_points

    return list(entry_points(group=GROUP))
