"""`ccopf split`, `keygen` and `region`, and what `ccopf agent` refuses to start with."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcopf
from scipy.io import savemat

from ccopf_agents.errors import InputError
from ccopf_agents.formats.federation_file import parse_federation, read_federation
from ccopf_agents.formats.keys import key_text, read_keys
from ccopf_agents.formats.own_region import build_region
from ccopf_agents.run_folder.folder import open_run_folder
from tests.support.commands import environment
from tests.support.deployment import PROTOCOLS, SMALL_STUDY, Command, Deployment, quickly
from tests.support.proxy import free_port

ROOT = Path(__file__).parents[2]
BY_HAND = """\
format: ccopf-federation
format_version: 1
protocol: {protocol}
periods: 1
power_flow: dc
members:
  area1:
  area2:
  area3:
"""


def write_own_case(folder, area, **keys):
    """One area of case30 with its tie lines. Area 2 has no reference bus; far buses keep loads."""
    case = case30()
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    own = bus[bus[:, 6] == area, 0]
    branch = branch[np.isin(branch[:, :2], own).any(axis=1)]
    bus = bus[np.isin(bus[:, 0], branch[:, :2])]
    units = np.isin(gen[:, 0], own)
    tables = {"bus": bus, "branch": branch, "gen": gen[units], "gencost": case["gencost"][units]}
    folder.mkdir(exist_ok=True)
    savemat(folder / "own.mat", {"mpc": {"version": "2", "baseMVA": 100.0, **tables}})
    far = {f"area{a}": bus[bus[:, 6] == a, 0].astype(int).tolist() for a in {1, 2, 3} - {area}}
    description = {"name": f"area{area}", "case": "own.mat", "far_buses": far} | keys
    (folder / "own.yaml").write_text(json.dumps(description))
    return folder / "own.yaml"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_three_operators_reach_the_optimum_with_no_whole_grid(tmp_path, protocol):
    public = tmp_path / "federation.yaml"
    public.write_text(BY_HAND.format(protocol=protocol))
    hosts = [tmp_path / f"area{area}" for area in (1, 2, 3)]
    for area, host in enumerate(hosts, start=1):
        write_own_case(host, area)
        address = f"localhost:{free_port()}"
        quickly("keygen", host.name, "--address", address, "--federation", public, cwd=host)
    with ExitStack() as stack:
        agents = []
        for host in hosts:
            shutil.copy(public, host)
            assert "are left out" in quickly("region", "own.yaml", cwd=host)
            agents.append(stack.enter_context(closing(Command("agent", cwd=host))))
        outputs = [agent.finish() for agent in agents]
    assert all(("masks a peer can undo" in output) == (protocol == "te") for output in outputs)
    wanted = rundcopf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))
    for host in hosts:
        (folder,) = (host / "runs").iterdir()
        run = open_run_folder(folder)
        assert run.summary.objective == pytest.approx(wanted["f"], rel=1e-8)
        dispatch = run.agents[host.name].tables()["dispatch"]
        by_bus = dict(wanted["gen"][:, :2])
        assert dispatch["p_mw"] == pytest.approx([by_bus[b] for b in dispatch["bus"]], abs=1e-3)
    assert "exists already" in quickly("region", "own.yaml", cwd=hosts[0], expect=2)


def build(tmp_path, area, **keys):
    federation = parse_federation(BY_HAND.format(protocol="te"), "public").federation
    return build_region(write_own_case(tmp_path, area, **keys), federation)[0]


def test_a_region_says_what_its_series_mean_and_is_told_how_they_were_read(tmp_path):
    (tmp_path / "load.csv").write_text("run,valid,a,b\n09:00,01:00,30000,40000\n")
    keys = {"column": ["a", "b"], "unit": "kWh", "time_column": "valid", "stamps": "end"}
    federation = parse_federation(BY_HAND.format(protocol="te"), "public").federation
    description = write_own_case(tmp_path, 2, load_profile={"file": "load.csv", **keys})
    region, lines = build_region(description, federation)
    assert region.buses.load_mw.sum() == pytest.approx(70)
    assert "'a' in kWh + 'b' in kWh; a row per period; 'valid' as ends" in lines[0]


def test_a_region_spreads_its_load_over_its_own_buses_and_chooses_its_reference(tmp_path):
    (tmp_path / "load.csv").write_text("period,load_mw\n1,70\n")
    region = build(tmp_path, 2, load_profile="load.csv", reference_bus=13, ramp_fraction=0.5)
    assert region.buses.load_mw.sum() == pytest.approx(70)
    assert region.buses.number[region.buses.is_reference].tolist() == [13]
    assert region.generators.ramp_mw.tolist() == [15, 20]
    assert not build(tmp_path, 1, reference_bus="none").buses.is_reference.any()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"far_buses": {"area1": [4, 99]}}, "far_buses.area1: .* no tie line in service to bus 99"),
        ({"far_buses": {"area1": [4], "area3": [4]}}, "bus 4 is listed twice"),
        ({"far_buses": {"area9": [4]}}, "'area9' is not a member"),
        ({"reference_bus": 4}, "reference_bus: bus 4 is not one of this ISO's own"),
        ({"farm_buses": {"hill": 12}}, "no wind farm 'hill'"),
        ({"load_profile": [1, 1]}, "has 2 periods, and the federation file has 1"),
        ({"ramp_fraction": -1}, "ramp_fraction: should be greater"),
        ({"days": 3}, "days: counts from `day`, which is missing"),
        ({"day": "2020-07-15"}, "day: no series has dates"),
        ({"balancing": "shared"}, "balancing: unknown key"),
        ({"ramp": 0.1}, "ramp: unknown key"),
    ],
)
def test_a_bad_description_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"own.yaml.*{message}"):
        build(tmp_path, 2, **keys)


def test_split_writes_no_default_protocol_and_refuses_a_seed(tmp_path):
    assert "names no protocol" in quickly("split", cwd=tmp_path)
    assert not read_federation(tmp_path / "federation/federation.yaml").protocol_named
    private = tmp_path / "federation/iso1/region.json"
    assert (private.stat().st_mode & 0o777, private.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    assert "is not empty" in quickly("split", cwd=tmp_path, expect=2)
    (tmp_path / "seeded.yaml").write_text(json.dumps(SMALL_STUDY | {"seed": 1}))
    assert "Remove `seed`" in quickly("split", "seeded.yaml", "--out", "x", cwd=tmp_path, expect=2)
    assert not (tmp_path / "x").exists()


def test_keygen_shows_only_the_public_key_and_never_replaces_a_key(tmp_path):
    for address, fix in (("n", "HOST:PORT"), ("ipc://n", "HOST:PORT"), ("0.0.0.0:1", "--bind")):
        assert fix in quickly("keygen", "north", "--address", address, cwd=tmp_path, expect=2)
    assert not list(tmp_path.iterdir())
    output = quickly("keygen", "north", "--address", "north.example:5601", cwd=tmp_path)
    path = tmp_path / "secret.key"
    keys = read_keys(path)
    assert path.stat().st_mode & 0o777 == 0o600
    assert key_text(keys.public) in output and key_text(keys.secret) not in output
    assert key_text(keys.public) in quickly("keygen", "north", cwd=tmp_path)
    assert "is the key of 'north'" in quickly("keygen", "south", cwd=tmp_path, expect=2)
    assert read_keys(path) == keys


def edit(old, new):
    return lambda f: f.public_file.write_text(f.public_file.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (edit("protocol: te", ""), "there is no default across hosts"),
        (edit("periods:", "seed: 1\nperiods:"), "seed gives every mask away"),
        (edit("area3: {", "area3: {}  # "), "no address or no public key for area3"),
        (lambda f: (f.folder / "area1/secret.key").chmod(0o640), "chmod 600"),
        (lambda f: shutil.copy(f.folder / "area2/secret.key", f.folder / "area1"), "not the key"),
        (lambda f: (f.folder / "area1/region.json").unlink(), "region.json does not exist"),
    ],
)
def test_an_agent_refuses_to_start(tmp_path, spoil, message):
    with Deployment(tmp_path, protocol="te") as federation:
        spoil(federation)
        assert message in federation.start("area1").finish(expect=2)
        assert not (tmp_path / "area1/run").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("ip"), reason="needs root and iproute2")
def test_the_namespace_script(tmp_path):
    def namespaces():
        return subprocess.run(["ip", "netns"], capture_output=True, text=True, check=True).stdout

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [ROOT / "launch/netns.sh", ROOT / "configs/ieee39.yaml", "secure-sum", tmp_path]
    with subprocess.Popen(command, env=environment(PATH=path)) as script:
        assert script.wait(120) == 0
    assert open_run_folder(tmp_path / "iso5/run").summary.objective == pytest.approx(
        642988.70627, 1e-8
    )
    assert f"ccopf-{script.pid}-" not in namespaces()
