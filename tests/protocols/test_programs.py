"""A program is a value: a party may build and solve any number of them in one run."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.problem.dispatch import Dispatch
from ccopf_agents.protocols.secure_sum import protocol
from ccopf_agents.protocols.secure_sum.party import IsoParty
from ccopf_agents.solvers.interior_point import InteriorPoint
from ccopf_agents.study.load import load_study
from tests.support.federation import objective_of, solve


def lighter(region):
    return replace(region, buses=replace(region.buses, load_mw=0.95 * region.buses.load_mw))


def test_one_party_solves_two_days_over_the_same_keys(monkeypatch):
    study = load_study(None, {"protocol": "secure-sum"})
    other = replace(study, regions=tuple(map(lighter, study.regions)))
    expected = [objective_of(solve(day, "central")) for day in (study, other, study)]

    def run(region, federation, peers, sums, boundary):
        party, found = IsoParty(region, federation, sums, boundary), []
        for day in region, lighter(region), region:
            solver = InteriorPoint(party, blur=party.private_random(np.array(len(found))))
            found.append(Dispatch.open(party, day, federation).solve(solver).objective)
        return found

    monkeypatch.setattr(protocol, "run", run)
    for found in solve(study, "secure-sum").values():
        assert found == pytest.approx(expected, rel=1e-8)
