"""All that a reconstruction is given: the public file, and a coalition's own data and records."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ccopf_agents.devices.block import at_buses
from ccopf_agents.exchange.channel import Arrays
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.recording import Payload
from ccopf_agents.model.arrays import Bools, Floats
from ccopf_agents.model.federation import Federation
from ccopf_agents.model.network import build_network
from ccopf_agents.model.region import Region
from ccopf_agents.model.result import RegionResult
from ccopf_agents.problem.formulation import Formulation
from ccopf_agents.protocols.secure_sum.roles import Roles, roles_of, root_of


class RecordEndedError(Exception):
    """The run stopped before what a method needs was sent."""


class ProfileFit(NamedTuple):
    load_mw: Floats
    misfit_mw: float


class Insider:
    """One ISO of the coalition: its region and result, and what it sent, received and opened."""

    def __init__(
        self, region: Region, payloads: Iterable[Payload], result: RegionResult | None
    ) -> None:
        self.name, self.region, self.result = region.name, region, result
        self.record = list(payloads)
        self._payloads: dict[tuple[str, str], list[Payload]] = defaultdict(list)
        for payload in self.record:
            self._payloads[payload.direction, payload.phase].append(payload)

    def payloads(self, direction: str, phase: str) -> list[Payload]:
        return self._payloads[direction, phase]

    def opened(self, phase: str, which: int = 0) -> Arrays:
        try:
            return self.payloads("kept", phase)[which].arrays()
        except IndexError:
            raise RecordEndedError from None

    def opened_all(self, phase: str, kind: str) -> list[Floats]:
        opened = (payload.arrays() for payload in self.payloads("kept", phase))
        return [arrays[kind] for arrays in opened if kind in arrays]

    def last_opened(self, phase: str, kind: str) -> np.ndarray:
        for payload in reversed(self.payloads("kept", phase)):
            if kind in (arrays := payload.arrays()):
                return arrays[kind]
        raise RecordEndedError

    def injections_mw(self) -> Floats:
        """Bus × period, at the optimum: all but the wind and the shunts."""
        if self.result is None:
            raise RecordEndedError
        region, numbers = self.region, self.region.buses.number
        fed_mw = at_buses(numbers, region.generators.bus) @ self.result.dispatch_mw
        for key, device in region.devices.items():
            by_end = device.injections_mw(self.result.devices[key])
            for buses, mw in zip(device.terminals, by_end, strict=True):
                fed_mw += at_buses(numbers, buses) @ mw
        return np.asarray(fed_mw - region.buses.load_mw)


@dataclass(frozen=True, eq=False)
class View:
    federation: Federation
    insiders: Mapping[str, Insider]
    declared_arrays: Mapping[str, str] = field(default_factory=dict)
    """A plug-in's."""

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(name for name in self.federation.members if name not in self.insiders)

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.federation.members, self.federation.links)

    @property
    def root(self) -> Insider | None:
        """The ISO at which secure sums open, if it is in the coalition."""
        return self.insiders.get(root_of(self.federation))

    @property
    def is_first_release(self) -> bool:
        """Whether it is a record of `secure-sum` from before the Newton system was blinded."""
        anyone = next(iter(self.insiders.values()))
        return bool(anyone.payloads("sent", "predict")) and not anyone.payloads("sent", "measure")

    @property
    def roles(self) -> Roles | None:
        return None if self.is_first_release else roles_of(self.federation)

    @property
    def results(self) -> dict[str, RegionResult]:
        """Raises unless the run ended with an optimum."""
        results = {name: i.result for name, i in self.insiders.items() if i.result}
        if len(results) < len(self.insiders):
            raise RecordEndedError
        return results

    @cached_property
    def own_load_mw(self) -> Floats:
        loads_mw = [insider.region.buses.load_mw for insider in self.insiders.values()]
        return np.asarray(np.vstack(loads_mw).sum(axis=0))

    def times_opened(self, phase: str) -> int:
        return len(next(iter(self.insiders.values())).payloads("kept", phase))

    def opened(self, phase: str, which: int = 0) -> Arrays:
        """What all ISOs open alike."""
        return next(iter(self.insiders.values())).opened(phase, which)

    def gathered(self, phase: str, which: int = 0) -> dict[str, Arrays]:
        """Every member's block of something that all ISOs share."""
        blocks: dict[str, dict[str, np.ndarray]] = {name: {} for name in self.federation.members}
        for key, array in self.opened(phase, which).items():
            kind, number = key.rsplit(".", 1)
            blocks[self.federation.members[int(number) - 1]][kind] = array
        return dict(blocks)

    @cached_property
    def ranges(self) -> Arrays | None:
        """The published totals of the units' ranges; None where none are needed."""
        if not self.federation.shares_wind_error:
            return None
        is_te = self.federation.protocol == "te"
        told = self.opened("range") if is_te else self.decisions("range", required=True)[0]
        # The first release sent one range for the whole day.
        range_mw = np.broadcast_to(told["range_mw"], self.federation.periods)
        return {"range_mw": range_mw, "range_varies": told.get("range_varies", np.array(0.0))}

    @cached_property
    def formulations(self) -> dict[str, Formulation]:
        federation, regions = self.federation, [i.region for i in self.insiders.values()]
        return {
            r.name: Formulation(r, federation, build_network(r, federation.power_flow), self.ranges)
            for r in regions
        }

    def fit_profile(self, series_mw: Floats, known: Bools | None = None) -> ProfileFit | None:
        """`series_mw` as a constant plus a load that follows the own load, if that varies."""
        profile = self.own_load_mw
        known = np.ones(len(profile), dtype=bool) if known is None else known
        terms = np.column_stack([profile, np.ones_like(profile)])[known]
        weights, _, rank, _ = np.linalg.lstsq(terms, series_mw[known], rcond=1e-9)
        if rank < 2:
            return None
        return ProfileFit(weights[0] * profile, np.abs(terms @ weights - series_mw[known]).max())

    def told(self, *phases: str) -> Iterator[tuple[str, Arrays]]:
        """What the root of `secure-sum` told everyone, in order. All else is noise."""
        insider = self.root or next(iter(self.insiders.values()))
        parent = self.graph.trees[root_of(self.federation)].parent.get(insider.name)
        for payload in insider.record:
            is_from_root = payload.direction == ("received" if parent else "sent")
            if is_from_root and payload.phase in phases and parent in (None, *payload.peers):
                arrays = payload.arrays()
                if all(array.dtype.kind == "f" for array in arrays.values()):
                    yield payload.phase, arrays

    def decisions(self, phase: str, *, required: bool = False) -> list[Arrays]:
        told = [arrays for _, arrays in self.told(phase)]
        if required and not told:
            raise RecordEndedError
        return told
