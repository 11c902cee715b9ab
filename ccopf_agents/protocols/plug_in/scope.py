"""Which studies a plug-in may solve. What it is not shown is refused, and never passed over.

The lists name what is let through, so a later addition to the model is refused until it is shown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from ccopf_agents.errors import InputError
from ccopf_agents.model.federation import SETTINGS, Federation
from ccopf_agents.model.region import Region
from ccopf_agents.model.table import REQUIRED
from ccopf_agents.protocols.plug_in import data
from ccopf_agents.protocols.plug_in.contract import PlugIn
from ccopf_agents.protocols.secure_sum.entry import SECURE_SUM
from ccopf_agents.protocols.te.entry import TE

_SETTINGS_LET_THROUGH = {
    *(field.name for field in fields(data.Federation)),
    *("protocol", "protocol_options", "timeout_s", "start", "clock_changes"),
    *(*TE.settings, *SECURE_SUM.settings),
}
_TABLES = {"buses": data.Buses, "branches": data.Branches, "generators": data.Generators}
_COLUMNS_LET_THROUGH = {"voltage_limited", "rating_mw", "flow_limited", "availability_mw"}
"""They are shown under other names."""
_COLUMNS_LET_THROUGH |= {"reserve_cost", "co2_t_per_mwh"}
"""These count only under a setting that is refused."""


def check_scope(plug_in: PlugIn, federation: Federation, regions: Sequence[Region]) -> None:
    name = federation.protocol
    for key in sorted((federation.protocol_options or {}).keys() - plug_in.options.keys()):
        known = ", ".join(plug_in.options) or "none"
        raise InputError(f"protocol_options: {name} has no option {key!r}. It takes: {known}.")
    if beyond := list(dict.fromkeys(_beyond(plug_in, federation, regions))):
        raise InputError(
            f"The protocol {name} cannot solve a study with {', '.join(beyond)}. "
            "Change the study, or use `--protocol secure-sum`."
        )


def _beyond(plug_in: PlugIn, federation: Federation, regions: Sequence[Region]) -> Iterator[str]:
    if federation.wind.names and "wind" not in plug_in.handles:
        yield "`wind`"
    if federation.power_flow not in {"dc"} | {"dlpf"}.intersection(plug_in.handles):
        yield f"`power_flow: {federation.power_flow}`"
    for name, setting in SETTINGS.items():
        if name not in _SETTINGS_LET_THROUGH and getattr(federation, name) != setting.default:
            yield f"`{setting.key(name)}`"
    for region in regions:
        if region.branches.has_angle_limit.any() and "angle_limits" not in plug_in.handles:
            yield "limits on angles"
        yield from (f"`{key}`" for key in region.devices)
        yield from (f"`{name}`" for name in _unseen(region))


def _unseen(region: Region) -> Iterator[str]:
    """The parts and columns that the region uses and its view lacks. Text is only a label."""
    parts = {"devices", *(field.name for field in fields(data.Region))}
    yield from (f.name for f in fields(region) if f.name not in parts and getattr(region, f.name))
    for key, view in _TABLES.items():
        table, shown = getattr(region, key), {field.name for field in fields(view)}
        for name, column in table.columns().items():
            is_known = name in shown | _COLUMNS_LET_THROUGH or column.kind is str
            if not is_known and column.default is not REQUIRED:
                values = getattr(table, name)
                if not np.isclose(values, column.default, rtol=0, atol=0, equal_nan=True).all():
                    yield name
