"""What the audit gets from runs of `secure-sum`, and what it does not."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.audit.reconstruct import reconstruct
from ccopf_agents.model.costs import QuadraticCost
from ccopf_agents.study.load import load_study
from tests.support.audit import Recorded, small_study
from tests.support.studies import CONFIGS

NOT_RECOVERED = "not recovered by these methods"


def recorded(source):
    return Recorded(load_study(source), protocol="secure-sum")


def test_without_the_map_a_single_iso_learns_totals_and_no_unit():
    run = recorded(CONFIGS / "ieee30_voltage.yaml")
    for name in run.regions:
        findings, learned = run.audit(name)
        assert findings["costs"].outcome == findings["capacities"].outcome == "not tried"
        assert findings["dispatch"].outcome == findings["loads"].outcome == NOT_RECOVERED
        assert learned["The others' total cost"].error < 1e-9
        assert learned["The others' total net export"].error < 1e-6
        assert any("before each Newton step" in q for q in learned) == (name == run.root)
        assert any("mixed anew" in q for q in learned) == (name == run.roles.solver)


def test_the_root_opens_the_count_of_variables_and_the_cost_only_blurred():
    run = recorded(small_study())
    root = run.view(run.root).root
    count, cost = (
        root.opened("scale")["marginal_costs"][1],
        root.last_opened("measure", "progress")[2],
    )
    for blurred, true in (count, 3 * 4), (cost, run.results["a"].objective - 4 * (150 + 600 + 335)):
        assert 1e-3 < abs(np.log2(blurred / true)) < 1


@pytest.mark.parametrize("power_flow", ["dc", "dlpf"])
def test_a_region_with_no_interior_shows_its_lines_and_loads(power_flow):
    regions = {"big": [1, 2, 3, 4, 5, 6, 7], "small": [8, 9]}
    run = recorded(small_study(regions=regions, power_flow=power_flow))
    findings, _ = run.audit("big")
    assert findings["network"].exposed == findings["loads"].exposed == ("small",)
    (load_mw,) = reconstruct(run.view("big")).loads_mw.values()
    np.testing.assert_allclose(load_mw, 125 * np.array([0.7, 0.9, 1.0, 0.8]), rtol=1e-6)


def test_marginal_units_are_reported_as_single_values_not_as_recovered_costs():
    study = load_study(small_study(limits={"lines": "none"}, ramp_fraction=1.0))
    costs = QuadraticCost(0, 40, 0), QuadraticCost(0, 23, 0), QuadraticCost(0.5, 2, 0)
    regions = [
        replace(region, generators=replace(region.generators, cost=np.array([cost], dtype=object)))
        for region, cost in zip(study.regions, costs, strict=True)
    ]
    findings, learned = Recorded(replace(study, regions=regions), protocol="secure-sum").audit("a")
    assert learned["Linear costs of marginal units, unnamed"].count == 1
    assert findings["costs"].outcome == "not tried"


@pytest.mark.parametrize("protocol", ["te", "secure-sum"])
def test_a_record_that_ends_anywhere_can_be_audited(protocol):
    run = Recorded(load_study(small_study(balancing="shared", sharing="relay")), protocol=protocol)
    payloads = run.payloads["b"]
    first_of_phase = {payload.phase: n for n, payload in reversed(list(enumerate(payloads)))}
    counts = []
    for end in sorted(first_of_phase.values()):
        run.payloads["b"] = payloads[:end]
        run.results["b"] = None
        findings, learned = run.audit("b", with_map=True)
        assert len(findings) == 7
        counts.append(len(learned))
    assert counts[0] == 0 < counts[-1]
