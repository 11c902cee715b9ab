"""Each ISO's energy adds up, and so do the payments between ISOs."""

from dataclasses import replace

import numpy as np
import pytest

from ccopf_agents.accounts.account import Account
from ccopf_agents.accounts.settlement import net_payment, settle
from ccopf_agents.central.solve import solve_central
from ccopf_agents.study.load import load_study
from tests.support.draws import feasible, seeds
from tests.support.random_devices import random_device_study
from tests.support.studies import nine_bus, triangle


def accounts_of(study):
    results = solve_central(study.federation, study.regions)
    return [Account(region, study.federation, results[region.name]) for region in study.regions]


def assert_all_adds_up(accounts):
    for iso in accounts:
        supply_mw = iso.generation_mw + iso.wind_mw + sum(iso.device_mw.values())
        use_mw = iso.load_mw + iso.losses_mw + iso.export_mw + iso.surplus_mw
        np.testing.assert_allclose(supply_mw, use_mw, atol=1e-3)
    np.testing.assert_allclose(sum(iso.export_mw for iso in accounts), 0, atol=1e-9)
    settlement = settle(accounts)
    assert sum(net_payment(settlement, iso.name) for iso in accounts) == pytest.approx(0, abs=1e-6)
    for iso in accounts:
        traded_mw = sum(trade.export_mw for trade in settlement[iso.name].values())
        np.testing.assert_allclose(traded_mw, iso.export_mw, atol=1e-9)


def test_a_congested_tie_and_a_dc_line_are_paid_at_the_mean_price(tmp_path):
    study = {
        "case": str(triangle(tmp_path / "case.m", rating=30)),
        "regions": {"cheap": [10], "dear": [20, 30]},
        "power_flow": "dc",
        "period_hours": 0.5,
        "dc_lines": [{"name": "link", "from_bus": 20, "to_bus": 10, "min_mw": -7, "max_mw": 7}],
    }
    cheap, dear = accounts_of(load_study(study))
    # Branch 10–30 is full at 30 MW. Bus 30 takes 30 more over 20–30, so 10–20 carries nothing.
    (bus_20, bus_30), bus_10 = dear.price[:, 0], cheap.price.item()
    assert (bus_10, bus_20) == pytest.approx((10, 20))
    paid = 0.5 * (30 * (bus_10 + bus_30) / 2 + 7 * 15)
    export_mw, payment = settle([cheap, dear])["cheap"]["dear"]
    assert (export_mw.item(), payment.item()) == pytest.approx((37, -paid))


@pytest.mark.parametrize("balancing", ["shared", "slack"])
def test_with_losses_on_ties_and_dc_lines(balancing):
    link = {"name": "link", "from_bus": 8, "to_bus": 5, "min_mw": 20, "max_mw": 30}
    study = load_study(
        nine_bus(power_flow="ac", protocol="secure-sum", balancing=balancing, dc_lines=[link])
    )
    lossy = {"dc_lines": replace(study.regions[0].devices["dc_lines"], loss_mw=np.ones(1))}
    regions = [
        replace(r, devices=lossy, buses=replace(r.buses, shunt_mw=r.buses.shunt_mw + 2))
        for r in study.regions
    ]
    accounts = accounts_of(replace(study, regions=regions))
    assert_all_adds_up(accounts)
    for iso in accounts:
        assert iso.losses_mw > 0.1
        assert (iso.device_mw["dc_lines"].item(), iso.surplus_mw.item()) == pytest.approx(
            (-0.5, 0), abs=1e-4
        )


@pytest.mark.parametrize("seed", seeds(range(1, 6), 60))
def test_random_grids_with_devices(seed):
    assert_all_adds_up(accounts_of(feasible(random_device_study, seed).study))
