"""Files as each version of each format has them. They must open for ever, so never rewrite them.

The run's message logs are cut to their first lines.
"""

import base64
import shutil
from pathlib import Path

import numpy as np
import pytest
import zmq
from zmq.utils import z85

from ccopf_agents.errors import InputError
from ccopf_agents.formats.federation_file import read_federation
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.formats.keys import read_keys
from ccopf_agents.formats.region_file import read_region, region_bytes
from ccopf_agents.model.costs import PiecewiseCost
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.run_folder.logs import select_messages

SAMPLES = Path(__file__).parent / "samples/version-1"
VERSION_2 = SAMPLES.with_name("version-2")


def test_federation_file():
    file = read_federation(SAMPLES / "run/federation.yaml")
    federation = file.federation
    assert (federation.members, federation.links) == (("west", "east"), (("west", "east"),))
    assert (federation.protocol, federation.sharing, federation.noise_gamma) == (
        "te",
        "relay",
        1e-3,
    )
    assert federation.wind.forecast.tolist() == [[0.5, 0.25]]
    assert file.addresses["east"].startswith("tcp://127.0.0.1:")
    assert len(file.public_keys["west"]) == 32


def test_region_file():
    region = read_region(SAMPLES / "run/agents/east/region.json")
    assert region.buses.load_mw.tolist() == [[100, 125]]
    assert (region.far_buses, region.farm_buses) == ({2: "west"}, {"hill": 3})
    assert region.branches.rating_mw.tolist() == [50]
    assert region.generators.cost[0] == PiecewiseCost((0, 50, 150), (0, 1500, 5500))


def test_what_needs_nothing_new_is_written_as_it_was():
    public, private = SAMPLES / "run/federation.yaml", SAMPLES / "run/agents/east/region.json"
    assert federation_bytes(read_federation(public)) == public.read_bytes()
    assert region_bytes(read_region(private)) == private.read_bytes()


def test_federation_files_of_version_2():
    federation = read_federation(VERSION_2 / "federation.yaml").federation
    assert (federation.roles, federation.participation) == (("c", "a", "b"), "optimised")
    assert (federation.power_flow, federation.wind.error.up_to) == ("ac", (0.3, 1))
    assert federation.wind.mixture_of_period.tolist() == [1, 0]
    error = read_federation(VERSION_2 / "federation_by_period.yaml").federation.wind.error
    assert [m.covariances.item() for m in error.mixtures] == [0.01, 0.04]


def test_region_file_of_version_2():
    region = read_region(VERSION_2 / "region.json")
    units, devices = region.generators, region.devices
    assert units.availability_mw.tolist() == [[0, 120]]
    assert (units.participates.tolist(), units.reserve_cost.tolist()) == ([False], [2.5])
    assert (devices["storage"].name.item(), devices["storage"].start_mwh.item()) == ("Süd", 5)
    assert devices["dc_lines"].terminals.tolist() == [[4], [8]]
    assert (devices["curtailment"].farm.item(), devices["curtailment"].cost.item()) == ("farm1", 3)
    assert (devices["shedding"].bus.item(), devices["shedding"].cost.item()) == (5, 1000)


def test_region_file_and_run_folder_of_version_3_with_angle_limits():
    run = open_run_folder(SAMPLES.with_name("version-3") / "angles")
    north = run.agents["north"]
    assert north.region.branches.angle_min_deg.tolist() == [-np.inf, -np.inf, -4.5, -np.inf]
    assert np.isinf(north.region.branches.angle_max_deg).all()
    angles = north.result().limits["angles"]
    assert (angles.value[2, 0], angles.shadow_price[2, 0]) == pytest.approx((-4.5, 124.3025))


def test_key_file(tmp_path):
    path = Path(shutil.copy(SAMPLES / "key.json", tmp_path))
    path.chmod(0o600)
    keys = read_keys(path)
    assert (keys.name, keys.secret) == ("west", bytes([9] * 32))
    assert keys.public == z85.decode(zmq.curve_public(z85.encode(keys.secret)))
    assert base64.b64encode(keys.secret).decode() not in repr(keys)


@pytest.mark.parametrize("folder", ["run", "run/agents/east"])
def test_run_folder(folder):
    run = open_run_folder(SAMPLES / folder)
    assert run.is_whole == (folder == "run")
    assert (run.summary.status, run.summary.objective) == ("optimal", pytest.approx(5920.353832))
    result = run.agents["east"].result()
    np.testing.assert_allclose(result.dispatch_mw, [[43.289707, 73.289707]])
    np.testing.assert_allclose(result.energy_price + result.congestion_price, [[30, 40]])
    assert select_messages(run, agent="east")[0].message.phase == "handshake"


def test_run_folder_of_version_2():
    run = open_run_folder(VERSION_2 / "run")
    assert (run.summary.alone, run.settlement) == (True, {})
    for account, agent in zip(run.accounts, run.agents.values(), strict=True):
        assert agent.edited_files(account.result) == []
        np.testing.assert_allclose(account.export_mw, 0, atol=1e-4)
        assert account.over_time(account.losses_mw) == pytest.approx(agent.summary.losses_mwh)
    east = run.agents["east"].result()
    assert sorted(east.devices) == ["curtailment", "dc_lines", "shedding", "storage"]
    assert east.devices["shedding"]["shed_mw"].sum() == run.summary.total("shed_mwh") > 0
    assert east.devices["storage"]["energy_mwh"][0, -1] == pytest.approx(5)
    shares = sum(account.result.reserves.share.sum(axis=0) for account in run.accounts)
    np.testing.assert_allclose(shares, 1)


@pytest.mark.parametrize("folder", [".", "agents/south"])
def test_an_unconfirmed_run_folder_of_version_3(folder):
    path = SAMPLES.with_name("version-3") / "unconfirmed" / folder
    run = open_run_folder(path)
    assert (run.summary.status, run.summary.exit_code) == ("unconfirmed", 4)
    assert run.summary.as_bytes().startswith(b'{\n  "format": "ccopf-run",\n  "format_version": 3')
    assert run.summary.objective == pytest.approx(5216.0266)
    assert run.agents["south"].edited_files(run.agents["south"].result()) == []


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("run/federation.yaml", read_federation),
        ("run/agents/east/region.json", read_region),
        ("key.json", read_keys),
        ("run/summary.json", lambda path: open_run_folder(path.parent)),
    ],
)
def test_a_newer_version_is_refused(tmp_path, name, read):
    path = tmp_path / Path(name).name
    text = (SAMPLES / name).read_text()
    path.write_text(text.replace('version": 1', 'version": 9').replace("version: 1", "version: 9"))
    with pytest.raises(InputError, match=r"format version 9.*Upgrade"):
        read(path)
