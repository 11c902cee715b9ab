"""A whole grid as read from a file, before a study shapes it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ccopf_agents.devices.dc_lines.device import DcLines
from ccopf_agents.devices.storage.device import Storage
from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import listing
from ccopf_agents.model.arrays import Floats, Ints
from ccopf_agents.model.region import Branches, Buses, Generators
from ccopf_agents.study.cases.omissions import Note


@dataclass(frozen=True, eq=False)
class Case:
    """One island with one reference bus; elements out of service and isolated buses left out.

    Loads have one column, no limit is chosen yet, and a ramp that no one gave is NaN.
    """

    source: str
    """The file or name, for messages."""
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    area: Ints
    zone: Ints
    dc_line_mw: Floats
    """What DC lines draw from each bus at their scheduled flow. No load profile scales it."""
    dc_lines: DcLines
    """The same lines with their limits, for a study that optimises them: one or the other."""
    unit_mvar: Floats
    """What units with a fixed reactive power draw from each bus. No load profile scales it."""
    fixed_generation_mw: Floats
    fixed_generation_mvar: Floats
    """What generators that are not dispatched give each bus. It is no part of the bus's load."""
    storage: Storage | None
    generator_names: Mapping[int, str]
    """From the generator table, also of units out of service. Two units may share a name."""
    idle_generators: frozenset[int]
    """Generators in the file that were left out; a study may still mention them."""
    isolated_buses: frozenset[int] = frozenset()
    """Buses in the file that were left out; a study may still mention them."""
    idle_branches: frozenset[int] = frozenset()
    """Branches in the file that were left out; a study may still mention them."""
    notes: tuple[str, ...] = ()
    """What a user should know about how the file was read."""
    further_notes: tuple[Note, ...] = ()
    """Those that matter to some studies only."""

    def refuse_swapped_dc_limits(self) -> None:
        """They do no harm while the lines keep their schedule."""
        lines = self.dc_lines
        if swapped := lines.name[lines.min_mw > lines.max_mw].tolist():
            raise InputError(
                f"{self.source}: {listing(swapped)} has Pmin above Pmax, which no flow meets. "
                "Swap or correct them."
            )

    def dc_line_notes(self, *, optimised: bool) -> list[str]:
        """Which lines keep a fixed flow, given whether the study has `dc_lines: optimised`."""
        lines = self.dc_lines
        if optimised:
            held = lines.name[lines.min_mw == lines.max_mw]
            why = "since the case gives no finite range for it"
        else:
            held = lines.name
            why = "as scheduled in the case. With `dc_lines: optimised` the dispatch chooses it"
        names = listing(held.tolist())
        return [f"{self.source}: the flow of {names} is held fixed, {why}."] if len(held) else []
