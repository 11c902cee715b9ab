"""`ccopf logs --disclosed`, held to what the other ISOs' records really contain."""

import json
import shutil
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

import ccopf_agents as api
from ccopf_agents.errors import InputError
from ccopf_agents.exchange.recording import read_payloads
from ccopf_agents.processes.launcher import run_federation
from ccopf_agents.study.load import load_study
from tests.support.audit import small_study
from tests.support.commands import ccopf, environment
from tests.support.releases import unpack_release

FIVE = {"a": [1, 4], "b": [5], "c": [3, 6], "d": [7], "e": [2, 8, 9]}
TWO = {"a": [1, 4, 5], "b": [2, 3, 6, 7, 8, 9]}
DC_LINES = [{"name": "link", "from_bus": 5, "to_bus": 7, "min_mw": -20, "max_mw": 20}]
SUMS = {"protocol": "secure-sum", "regions": FIVE}
TE = {"protocol": "te", "regions": FIVE}
QUICK = {
    "roles far apart": SUMS | {"topology": "line", "roles": ["e", "a", "c"], "balancing": "shared"},
    "two ISOs": SUMS | {"regions": TWO},
    "te on a line": TE | {"topology": "line", "balancing": "shared"},
}
SLOW = {
    **{f"secure-sum, {t}": SUMS | {"topology": t} for t in ("ring", "star", "complete")},
    **{f"te, {t}": TE | {"topology": t} for t in ("ring", "star", "complete")},
    "ac": SUMS | {"power_flow": "ac", "dc_lines": DC_LINES},
    "ac, two ISOs": SUMS | {"power_flow": "ac", "regions": TWO},
    "optimised shares": SUMS | {"balancing": "shared", "participation": "optimised"},
    "shedding": SUMS | {"shedding_cost": 1000, "load_profile": [1.0, 2.5], "power_flow": "dc"},
    "secure-sum, infeasible": SUMS | {"load_profile": [1.0, 9.0]},
    "te, infeasible": TE | {"load_profile": [1.0, 9.0], "sharing": "relay"},
    "te, aac-fixed": TE | {"sharing": "aac-fixed", "dc_lines": DC_LINES},
    "te, two ISOs": TE | {"regions": TWO},
}
PADDED_FOR_ONE = ("side_weights", "mixed_direction")


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    base = tmp_path_factory.mktemp("disclosed")

    def folder(name):
        if not (base / name).exists():
            run_federation(
                load_study(small_study(**(QUICK | SLOW)[name])), base / name, record=True
            )
        return base / name

    return folder


def read_records(folder):
    """By array: who sent it, and who holds it unmasked. And each ISO's tie partners."""
    members = api.open_run(folder).isos
    senders, holders, partners = defaultdict(set), defaultdict(set), {}
    for name, iso in members.items():
        balance = Counter()
        for payload in read_payloads(iso.folder):
            for key, values in payload.arrays().items():
                array, _, number = key.partition(".")
                if payload.direction == "sent":
                    senders[array].add(name)
                # On the wire, all that is under a pad has the type uint64.
                if payload.direction == "kept" or values.dtype != np.uint64:
                    holders[array].add(name)
                balance[array] += (payload.direction == "sent") - (payload.direction == "received")
                if array == "tie_counts" and number:
                    partners[list(members)[int(number) - 1]] = set(np.array([*members])[values > 0])
        # These are not kept. They start or end at an ISO that does not just pass them on.
        for array in filter(balance.get, PADDED_FOR_ONE):
            holders[array].add(name)
    return senders, holders, partners


def assert_true_to_the_records(folder, tmp_path):
    senders, holders, partners = read_records(folder)
    whole = api.open_run(folder)
    for name, iso in whole.isos.items():
        ignored = shutil.ignore_patterns("payloads.bin")
        own = api.open_run(shutil.copytree(iso.folder, tmp_path / name, ignore=ignored)).disclosed
        assert own.to_frame().equals(whole.disclosed.where(iso=name).to_frame())
        assert set(own.array) == {array for array in senders if name in senders[array]}
        assert not any(meaning.startswith("Not described") for meaning in own.meaning)
        for array, readers in zip(own.array, own.readers, strict=True):
            able = partners[name] if array == "sealed_ties" else holders[array]
            assert set(readers) == able - {name}, (name, array)


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_the_readers_are_those_whose_records_hold_the_array(folder_of, name, tmp_path):
    assert_true_to_the_records(folder_of(name), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["te", "secure-sum"])
@pytest.mark.parametrize("release", ["139b3f7", "06366ca"])
def test_so_they_are_in_the_runs_of_earlier_releases(release, protocol, tmp_path):
    if not (code := unpack_release(release, tmp_path / "code")):
        pytest.skip("needs the repository's history")
    # Beyond 48 periods, the first release's secure-sum sent further arrays.
    keys = {"regions": FIVE, "load_profile": [0.8, 0.9] * 25} if protocol == "secure-sum" else {}
    study = small_study(topology="line", balancing="shared", **keys)
    (tmp_path / "study.yaml").write_text(json.dumps(study, default=np.ndarray.tolist))
    arguments = "run", tmp_path / "study.yaml", "--protocol", protocol, "--record"
    ccopf(*arguments, "--out", tmp_path / "run", cwd=code, env=environment(PYTHONPATH=code))
    assert_true_to_the_records(tmp_path / "run", tmp_path)


def test_a_released_folder_is_read():
    sent = api.open_run(Path(__file__).parents[1] / "formats/samples/version-1/run").disclosed
    assert list(sent.where(iso="east", array="public_key").readers) == [("west",)]


@pytest.mark.parametrize(
    "name",
    ["te on a line", *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW if "te, " in n)],
)
def test_those_said_to_take_the_noise_off_are_those_whom_the_audit_shows_to(folder_of, name):
    run = api.open_run(folder_of(name))
    exposed = defaultdict(list)
    for view in run.audit().views:
        for target in run.isos:
            quantity = f"The demand of {target}, less its fixed units"
            if any(item.quantity == quantity and item.error < 1e-6 for item in view.learned):
                exposed[target] += view.names
    for target in run.isos:
        protection = run.disclosed.where(iso=target, array="demand_mw").protection[0]
        said = protection.partition("; but ")[2].partition(" can take")[0]
        assert said == ", ".join(exposed[target])


def test_the_command_tells_a_leafs_readers_from_its_next_hop(folder_of):
    folder = folder_of("roles far apart")
    printed = json.loads(ccopf("logs", folder / "agents/a", "--disclosed", "--json").stdout)
    readers = {sent["array"]: sent["readers"] for sent in printed["disclosed"]}
    assert readers["equivalent"] == ["b", "c", "d", "e"]
    assert (readers["progress"], readers["mixed_schur"]) == (["e"], ["c"])
    assert readers["sealed_ties"] == ["b", "e"]
    assert all(sent["iso"] == "a" and sent["protection"] for sent in printed["disclosed"])

    text = ccopf("logs", folder, "--disclosed", "--agent", "b", "--phase", "predict").stdout
    assert "Sent by: b\nReaders: no other ISO\nProtection: secure sum that ends in two" in text
    assert "Passed on by: b\nReaders: a, e\nProtection: encrypted for its readers\n- seed" in text
    assert "equivalent" not in text
    assert "Leave out --list" in ccopf("logs", folder, "--disclosed", "--list", expect=2).stderr


def test_with_two_isos_no_sum_is_said_to_hide_a_part(folder_of):
    sent = api.open_run(folder_of("two ISOs")).disclosed
    sums = [protection for protection in sent.protection if protection.startswith("secure sum")]
    assert len(sums) > 10
    assert all("but with two ISOs" in protection for protection in sums)


def test_a_killed_run_with_a_seed_and_an_unknown_array(folder_of, tmp_path):
    folder = shutil.copytree(folder_of("te on a line") / "agents/b", tmp_path / "b")
    (folder / "summary.json").unlink()
    with (folder / "federation.yaml").open("a") as file:
        file.write("seed: 1\n")
    log = (folder / "messages.jsonl").read_text().replace('"masked_network"', '"new\\u001b"')
    (folder / "messages.jsonl").write_text(log[: log.index('"phase": "blocks"')])
    sent = api.open_run(folder).disclosed
    assert "masked_cost" not in sent.array
    assert "seed gives" in sent.where(array="masked_limits").protection[0]
    assert list(sent.where(array="new\x1b").readers) == [("a", "c")]
    assert "\x1b" not in ccopf("logs", folder, "--disclosed").stdout


def test_a_recorded_messages_values(folder_of, tmp_path):
    folder = folder_of("te on a line")
    run = api.open_run(folder)
    first = run.messages.where(iso="a", phase="outline", direction="sent")
    values = run.message_values(first.digest[0])
    assert {name: list(array.shape) for name, array in values.items()} == first.arrays[0]
    assert values["tie_counts"].tolist() == [0, 1, 0, 0, 1]
    neighbours = api.open_run(folder / "agents/b").message_values(first.digest[0][:12])
    np.testing.assert_equal(neighbours, values)
    for digest in ("", "no digest"):
        with pytest.raises(InputError, match="messages have a digest that starts with"):
            run.message_values(digest)
    bare = shutil.copytree(folder, tmp_path / "bare", ignore=shutil.ignore_patterns("*.bin"))
    with pytest.raises(InputError, match="--record"):
        api.open_run(bare).message_values(first.digest[0])
