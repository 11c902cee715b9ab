"""What the audit recovers from runs of `te`, compared with the regions' own data."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.audit.private_sums import estimate_addends
from ccopf_agents.audit.reconstruct import reconstruct
from ccopf_agents.audit.score import findings_of
from ccopf_agents.audit.unmask import unmask_blocks
from ccopf_agents.model.costs import PiecewiseCost, QuadraticCost
from ccopf_agents.study.load import load_study
from tests.support.audit import Recorded, small_study
from tests.support.draws import feasible
from tests.support.random_study import random_study
from tests.support.studies import CONFIGS

UNIT_KINDS = ("costs", "capacities", "ramps", "dispatch")
RING = {"a": [1, 4], "b": [5], "c": [3, 6], "d": [2, 7, 8], "e": [9]}


def with_costs(study, costs):
    """Each region of `small_study` has one unit."""
    regions = [
        replace(region, generators=replace(region.generators, cost=np.array([cost], dtype=object)))
        for region, cost in zip(study.regions, costs, strict=True)
    ]
    return replace(study, regions=tuple(regions))


@pytest.mark.parametrize("sharing", ["aac", "aac-fixed", "relay"])
@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_unmasking_gives_the_case_data(sharing, balancing):
    run = Recorded(load_study(small_study(sharing=sharing, balancing=balancing)))
    b, c = unmask_blocks(run.view("a"))
    # Pmin, Pmax, linear cost, twice the quadratic cost and the ramp, from the 9-bus case.
    np.testing.assert_allclose(b.table()[0, :5], [10, 270, 1.0, 0.245, 54], rtol=1e-8)
    np.testing.assert_allclose(c.table()[0, :5], [10, 300, 1.2, 0.17, 60], rtol=1e-8)
    np.testing.assert_allclose(c.output_mw, run.results["c"].dispatch_mw, rtol=1e-8)


@pytest.mark.parametrize(
    ("keys", "ramps"),
    [
        ({}, 2),
        ({"balancing": "shared"}, 2),
        ({"load_profile": [1.0]}, 0),
        ({"ramp_fraction": None, "limits": {"lines": "none"}}, 0),
    ],
)
def test_linear_and_piecewise_costs_are_recovered(keys, ramps):
    keys = {key: value for key, value in small_study(**keys).items() if value is not None}
    curve = PiecewiseCost((0, 50, 120, 300), (0, 500, 1900, 9100))
    costs = QuadraticCost(0.1, 5, 0), curve, QuadraticCost(0, 21, 7)
    findings, _ = Recorded(with_costs(load_study(keys), costs)).audit("a")
    counts = [(findings[kind].recovered, findings[kind].total) for kind in UNIT_KINDS]
    assert counts == [(2, 2), (2, 2), (ramps, ramps), (2, 2)]
    assert findings["ramps"].outcome == ("recovered" if ramps else "nothing to recover")


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_every_unit_of_a_random_study_is_recovered(seed):
    study = feasible(random_study, seed, periods=2).study
    run = Recorded(study, protocol="te", sharing="relay")
    assert run.feasible and len(study.regions) > 1
    findings, _ = run.audit(run.root)
    assert all(findings[kind].recovered == findings[kind].total for kind in UNIT_KINDS)


def test_loads_and_lines_of_the_39_bus_study_are_found():
    run = Recorded(load_study(CONFIGS / "ieee39.yaml"), sharing="relay")
    findings, _ = run.audit("iso1")
    assert all(findings[kind].recovered == 8 for kind in UNIT_KINDS)
    assert findings["loads"].outcome == findings["network"].outcome == "recovered"
    loads_mw = reconstruct(run.view("iso1")).loads_mw
    peaks_mw = {round(mw.max(), 5) for bus, mw in loads_mw.items() if bus.owner == "iso2"}
    assert {320.0, 329.0, 281.0} <= peaks_mw  # Buses 15, 16 and 27.


def test_claims_that_are_slightly_wrong_do_not_count():
    run = Recorded(load_study(small_study()))
    claims = reconstruct(run.view("a"))
    for segments in claims.segments:
        for values in (segments.slope, segments.upper_mw, segments.ramp_mw, segments.output_mw):
            values *= 1.001
    claims.loads_mw = {bus: 1.001 * mw for bus, mw in claims.loads_mw.items()}
    claims.susceptances_mw = {line: 1.001 * mw for line, mw in claims.susceptances_mw.items()}
    for finding in findings_of(claims, ("a",), ("b", "c"), run.truth):
        assert (finding.outcome, finding.recovered) == ("not recovered by these methods", 0)


@pytest.mark.parametrize(
    ("topology", "observers", "target", "exact"),
    [
        ("ring", "c", "b", False),
        ("ring", "ac", "b", True),
        ("line", "d", "e", True),
        ("line", "a", "b", False),
        ("complete", "a", "d", True),
    ],
)
def test_pp_aac_hides_an_addend_only_while_some_input_is_unheard(
    topology, observers, target, exact
):
    run = Recorded(
        load_study(small_study(regions=RING, topology=topology, sharing="relay", seed=1))
    )
    addend = estimate_addends(run.view(*observers))[target]
    error_mw = np.abs(addend.demand_mw - run.regions[target].buses.load_mw.sum(axis=0)).max()
    assert addend.sees_all_inputs == exact
    assert error_mw < 1e-5 if exact else error_mw > 1e3


def test_the_papers_noise_hides_little_and_the_estimate_beats_the_first_message():
    study = load_study(small_study(regions=RING, load_profile=np.linspace(0.7, 1, 24)))
    run = Recorded(study, sharing="relay", noise_sigma=2.0, seed=1)
    true_mw = run.regions["b"].buses.load_mw.sum(axis=0)
    first = next(p for p in run.payloads["b"] if (p.direction, p.phase) == ("sent", "loads"))
    estimate_mw = estimate_addends(run.view("a"))["b"].demand_mw
    assert np.std(estimate_mw - true_mw) < np.std(first.arrays()["demand_mw"] - true_mw) < 0.4
