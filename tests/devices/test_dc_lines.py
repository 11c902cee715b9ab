"""Lossy DC lines in both directions, and the warnings about power that is burnt or dumped."""

import pytest

from ccopf_agents.central.run import run_central
from ccopf_agents.central.solve import solve_central
from ccopf_agents.devices.dc_lines.block import block
from ccopf_agents.errors import SUPPLY, SURPLUS
from ccopf_agents.study.load import load_study
from ccopf_agents.verify.check import verify_run
from tests import reference
from tests.protocols.test_failures import errors_of
from tests.support.cases import m_text
from tests.support.federation import objective_of, solve
from tests.support.studies import nine_bus, refusal, wind, written

METHODS = ["central", "block", "secure-sum", "te"]
REGIONS = {
    "between regions": {"a": [1], "b": [2], "c": [3]},
    "within a region": {"a": [1, 3], "b": [2]},
}


def line(name="link", from_bus=3, to_bus=1, **keys):
    limits = {"min_mw": -500, "max_mw": 500, "loss_fraction": 0.05}
    return {"name": name, "from_bus": from_bus, "to_bus": to_bus} | limits | keys


def three_buses(folder, *lines, bid=10, rating=20, **keys):
    """The unit at bus 1 reaches the 100 MW of load at buses 2 and 3 over a weak branch."""
    case = {
        "baseMVA": 100,
        "bus": [
            [number, kind, load_mw, 0, 0, 0, number, 1, 0, 230, 1, 1.1, 0.9]
            for number, kind, load_mw in ((1, 3, 0), (2, 1, 60), (3, 2, 40))
        ],
        "gen": [[bus, 0, 0, 9999, -9999, 1, 100, 1, 200, 0] for bus in (1, 3)],
        "branch": [[1, 2, 0, 0.1, 0, rating, 0, 0, 0, 0, 1], [2, 3, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]],
        "gencost": [[2, 0, 0, 2, bid, 0], [2, 0, 0, 2, 50, 0]],
    }
    plain = {"case": written(folder / "grid.m", m_text(case)), "dc_lines": list(lines)}
    return load_study(plain | {"power_flow": "dc", "balancing": "shared"} | keys)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("where", REGIONS)
def test_a_backward_flow_loses_a_part_of_what_is_sent(tmp_path, where, method):
    results = solve(three_buses(tmp_path, line(loss_mw=2), regions=REGIONS[where]), method)
    sent_mw = 80 / 0.95
    assert objective_of(results) == pytest.approx(10 * (20 + sent_mw + 2), rel=1e-8)
    for result in results.values():
        if table := result.devices.get("dc_lines"):
            found = table["flow_mw"].item(), table["delivered_mw"].item()
            assert found == pytest.approx((-sent_mw, -80 - 2), abs=1e-5)


@pytest.mark.parametrize("method", ["central", "secure-sum"])
def test_the_same_under_ac(tmp_path, method):
    study = three_buses(tmp_path, line(loss_mw=2), power_flow="ac", protocol="secure-sum")
    assert objective_of(solve(study, method)) == pytest.approx(10 * (22 + 80 / 0.95), rel=1e-5)


@pytest.mark.parametrize("limits", [(-40, 500), (-40, 0), (-40, -40), (-40, -10)])
def test_a_limit_is_on_what_is_sent(tmp_path, limits):
    study = three_buses(tmp_path, line(min_mw=limits[0], max_mw=limits[1]))
    assert objective_of(solve(study, "te")) == pytest.approx(10 * 60 + 50 * (80 - 38), rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "ways"), [({}, 2), ({"loss_fraction": 0}, 1), ({"min_mw": 0}, 1), ({"max_mw": 0}, 1)]
)
def test_only_a_lossy_two_way_line_needs_a_second_variable(tmp_path, keys, ways):
    study = three_buses(tmp_path, line(loss_mw=1, **keys))
    region = study.regions[0]
    found = block(region.devices["dc_lines"], region, study.federation)
    assert (len(found.variables.linear), len(found.twins)) == (ways, ways)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [(-500, 500), (-90, 30), (-20, 300)])
def test_sending_both_ways_is_the_references_optimum(tmp_path, limits, method):
    study = three_buses(tmp_path, line(min_mw=limits[0], max_mw=limits[1], loss_mw=1), bid=-20)
    results = solve(study, method)
    assert objective_of(results) == pytest.approx(reference.solve(study).objective, rel=1e-8)
    assert reference.worst_violation_mw(study, results) < 1e-5


def test_alone_the_two_ends_share_the_losses(tmp_path):
    """Bus 1 sends backwards what returns over the branch, and its ISO makes up half the loss."""
    study = three_buses(tmp_path, line(min_mw=-20, max_mw=-20), regions={"a": [1], "b": [2, 3]})
    results = solve_central(study.federation, study.regions, alone=True)
    assert [r.dispatch_mw.item() for r in results.values()] == pytest.approx([0.5, 100.5])
    assert verify_run(run_central(study, tmp_path / "run", alone=True)).passed


@pytest.mark.parametrize("protocol", ["secure-sum", "te"])
@pytest.mark.parametrize(("load", "constraint", "mw"), [(0.01, SURPLUS, 26.85), (3, SUPPLY, 125)])
def test_a_line_between_regions_is_not_blamed_for_supply(protocol, load, constraint, mw):
    """The 9-bus case has 315 MW of load, and its units give 30 to 820 MW."""
    keys = {"balancing": "shared", "limits": {"lines": "none"}, "load_profile": [1, load]}
    study = load_study(nine_bus(dc_lines=[line(loss_fraction=0)], **keys))
    for error in errors_of(study, protocol).values():
        (shortfall,) = error.shortfalls
        assert (shortfall.constraint, shortfall.period) == (constraint, 2)
        assert shortfall.amount == pytest.approx(mw, abs=1e-3)


ONE_WAY = {"min_mw": 0}


@pytest.mark.parametrize(
    ("lines", "keys", "words"),
    [
        ([line()], {}, None),
        ([line()], {"bid": -20}, "The DC line 'link' sends both ways at once in period 1."),
        (
            [line("out", 1, 3, **ONE_WAY)],
            {"bid": -20, "rating": 0, "regions": 1},
            "a circle over the DC line 'out'",
        ),
        ([line("out", 1, 3, **ONE_WAY)], {"bid": -20}, None),
        (
            [line("out", 1, 3, **ONE_WAY), line("back", **ONE_WAY)],
            {"bid": -20},
            "Power runs in a circle over the DC lines 'out', 'back' in period 1.",
        ),
        (
            [line("out", 1, 3, **ONE_WAY), line("back", 2, 1, **ONE_WAY)],
            {"bid": -20, "regions": {"a": [1], "b": [2, 3]}},
            "a circle over the DC lines 'out', 'back'",
        ),
        ([], {"bid": -20, "rating": 0, "balancing": "slack"}, "bus 1 in period 1: 100.000 MWh"),
        ([], {"rating": 0, "balancing": "slack"}, None),
    ],
    ids=[
        "plain",
        "both ways",
        "back over AC",
        "needed",
        "opposed",
        "other buses",
        "dumped",
        "not dumped",
    ],
)
def test_waste_is_verified_and_remarked(tmp_path, lines, keys, words):
    study = three_buses(tmp_path, *lines, **keys)
    run = run_central(study, tmp_path / "run")
    assert {words in remark for remark in run.summary.remarks} == ({True} if words else set())
    assert verify_run(run).passed


def test_a_surplus_that_covers_the_wind_error_is_not_dumped(tmp_path):
    run = run_central(load_study(nine_bus(wind=wind())), tmp_path)
    assert max(account.surplus_mw.item() for account in run.accounts) > 10
    assert run.summary.remarks == ()


@pytest.mark.parametrize("key", ["loss_mw", "loss_fraction"])
def test_a_negative_loss_is_refused(key):
    message = refusal(nine_bus(dc_lines=[line(**{key: -0.1})]))
    assert f"dc_lines[1].{key}: is negative, so the line would deliver more" in message
