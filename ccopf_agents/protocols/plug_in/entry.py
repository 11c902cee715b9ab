"""An installed package's protocol as the rest of the program knows it."""

from functools import partial
from importlib.metadata import EntryPoint
from numbers import Real
from typing import get_args

from ccopf_agents.errors import InputError
from ccopf_agents.protocols.entry import ProtocolEntry, Run
from ccopf_agents.protocols.plug_in.contract import Feature, PlugIn
from ccopf_agents.protocols.plug_in.disclosures import disclosures_of
from ccopf_agents.protocols.plug_in.scope import check_scope


def entry_of(point: EntryPoint) -> ProtocolEntry:
    """Imports the package's code."""
    package = f"{point.dist.name} {point.dist.version}" if point.dist else point.module
    try:
        plug_in = _declared(point.load())
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The protocol {point.name} cannot be loaded from {point.value}: {error!r}. "
            f"Repair or reinstall the package {package}."
        ) from None

    def load(_: object) -> Run:
        from ccopf_agents.protocols.plug_in.run import run

        return partial(run, plug_in)

    caveat = (
        f"{point.name} is a plug-in, from the package {package}. Its secrecy is untested, and "
        "only `ccopf verify` can tell whether its result is optimal."
    )
    return ProtocolEntry(
        load=load,
        settings=("protocol_options",),
        disclosures=disclosures_of(point.name, plug_in.arrays),
        caveats=lambda _: [caveat],
        check=partial(check_scope, plug_in),
        declared_arrays=dict(plug_in.arrays),
    )


def _declared(found: object) -> PlugIn:
    if not isinstance(found, PlugIn):
        raise TypeError(f"it is of the type {type(found).__name__}, not a ccopf_agents.PlugIn")
    for name, meaning in found.arrays.items():
        if not (name.isidentifier() and isinstance(meaning, str)):
            raise ValueError(f"arrays: {name!r} should be an identifier, with a text as meaning")
    if not all(isinstance(default, Real) for default in found.options.values()):
        raise ValueError("options: each default should be a number")
    if not set(found.handles) <= set(get_args(Feature)):
        raise ValueError(f"handles: should list some of {', '.join(get_args(Feature))}")
    return found
