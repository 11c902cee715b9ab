"""Record a run in memory, and audit it without a run folder."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccopf_agents.audit.mapped.grid_map import GridMap
from ccopf_agents.audit.reconstruct import reconstruct
from ccopf_agents.audit.score import findings_of, learned_from
from ccopf_agents.audit.truth import Truth
from ccopf_agents.audit.view import Insider, View
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.exchange.channel import Channel
from ccopf_agents.exchange.graph import Graph
from ccopf_agents.exchange.memory import run_in_threads
from ccopf_agents.protocols.run import run_protocol
from ccopf_agents.protocols.secure_sum.roles import roles_of, root_of
from ccopf_agents.protocols.table import PROTOCOLS
from tests.support.studies import wind

DISCLOSURES = {name: entry.disclosures for name, entry in PROTOCOLS.items()}
THREE = {"a": [1, 4, 5], "b": [3, 6, 7], "c": [2, 8, 9]}
"""Of the 9-bus case: each region has one unit and one load."""


def small_study(**keys):
    """Three ISOs, with wind, ramps and one congested line."""
    profile = keys.setdefault("load_profile", [0.7, 0.9, 1.0, 0.8])
    return {
        "case": "case9",
        "regions": THREE,
        "ramp_fraction": 0.2,
        "limits": {"ratings_mw": {7: 95}},
        "wind": wind({"forecast": np.linspace(0.3, 0.6, len(profile))}),
    } | keys


@dataclass
class Payload:
    direction: str
    peers: tuple
    phase: str
    round: int
    content: dict

    def arrays(self):
        return self.content


class RecordingChannel(Channel):
    def __init__(self, inner, payloads):
        self.name, self.run_id, self._inner, self._payloads = (
            inner.name,
            inner.run_id,
            inner,
            payloads,
        )

    def _record(self, direction, peers, phase, round_number, arrays):
        copies = {name: np.array(array) for name, array in arrays.items()}
        self._payloads.append(Payload(direction, tuple(peers), phase, round_number, copies))

    def send(self, peers, phase, round_number, arrays):
        self._record("sent", peers, phase, round_number, arrays)
        self._inner.send(peers, phase, round_number, arrays)

    def receive(self, peer, phase, round_number, expected):
        arrays = self._inner.receive(peer, phase, round_number, expected)
        self._record("received", [peer], phase, round_number, arrays)
        return arrays

    def keep(self, phase, round_number, arrays):
        self._record("kept", [], phase, round_number, arrays)

    def begin_step(self, step):
        pass


class Recorded:
    def __init__(self, study, **federation_changes):
        self.federation = federation = replace(study.federation, **federation_changes)
        self.regions = {region.name: region for region in study.regions}
        self.payloads = {name: [] for name in self.regions}
        graph = Graph(federation.members, federation.links)
        self.root = root_of(federation)
        self.roles = roles_of(federation)

        def agent(channel):
            recording = RecordingChannel(channel, self.payloads[channel.name])
            try:
                return run_protocol(self.regions[channel.name], federation, recording)
            except InfeasibleError:
                return None

        self.results = run_in_threads(graph, agent)
        self.feasible = all(self.results.values())
        self.truth = Truth(federation, study.regions, self.results.get if self.feasible else None)

    @cached_property
    def grid_map(self):
        return GridMap(self.federation, list(self.regions.values()))

    def view(self, *names):
        insiders = {n: Insider(self.regions[n], self.payloads[n], self.results[n]) for n in names}
        return View(self.federation, insiders)

    def audit(self, *names, with_map=False):
        """The findings by kind, and what was learned by quantity."""
        view = self.view(*names)
        claims = reconstruct(view, self.grid_map if with_map else None)
        findings = findings_of(claims, names, view.others, self.truth)
        learned = learned_from(claims, self.truth)
        return {f.kind: f for f in findings}, {item.quantity: item for item in learned}
