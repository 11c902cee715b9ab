"""The region file and the federation file: exact when written by us, checked when edited."""

from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccopf_agents.errors import InputError
from ccopf_agents.files.yaml_file import printable
from ccopf_agents.formats.federation_file import FederationFile, parse_federation
from ccopf_agents.formats.federation_text import federation_bytes, with_member
from ccopf_agents.formats.keys import key_text
from ccopf_agents.formats.region_checks import check_membership
from ccopf_agents.formats.region_file import parse_region, region_bytes
from ccopf_agents.study.load import load_study
from ccopf_agents.study.regions.names import names_problem

ROOT = Path(__file__).parents[2]
SAMPLE = Path(__file__).parent / "samples/version-1/run"
WEST = (SAMPLE / "agents/west/region.json").read_text()
EAST = (SAMPLE / "agents/east/region.json").read_text()
PUBLIC = (SAMPLE / "federation.yaml").read_text()
DEVICES = (SAMPLE.parents[1] / "version-2/region.json").read_text(encoding="utf-8")
LEVELS = (SAMPLE.parents[1] / "version-2/federation.yaml").read_text()
BY_HAND = """\
format: ccopf-federation
format_version: 1
periods: 1
members:  # The hub comes first.
  NO:
  1:
    address: old.example:1  # To be moved.
  south: {address: "[::1]:5601"}
topology: star
"""
quick = settings(max_examples=60, derandomize=True, deadline=None)


def assert_identical(found, wanted):
    if is_dataclass(wanted):
        for field in fields(wanted):
            assert_identical(getattr(found, field.name), getattr(wanted, field.name))
    elif isinstance(wanted, np.ndarray):
        np.testing.assert_array_equal(found, wanted, strict=wanted.dtype.kind != "U")
    elif isinstance(wanted, tuple):
        for one, other in zip(found, wanted, strict=True):
            assert_identical(one, other)
    elif isinstance(wanted, dict):
        assert found.keys() == wanted.keys()
        for key in wanted:
            assert_identical(found[key], wanted[key])
    else:
        assert found == wanted


def reread_region(region):
    return parse_region(region_bytes(region).decode(), "region.json")


def reread_federation(federation):
    text = federation_bytes(FederationFile(federation)).decode()
    return parse_federation(text, "federation.yaml").federation


@pytest.mark.parametrize(
    "name", ["ieee39", "ieee30_voltage", "ieee118_shared", "ieee39_devices", "ieee39_optimised"]
)
def test_a_study_reads_back_bit_for_bit(name):
    study = load_study(ROOT / f"configs/{name}.yaml", {"seed": 7, "noise": {"sigma": 1e-5}})
    assert_identical(reread_federation(study.federation), study.federation)
    for region in study.regions:
        assert_identical(reread_region(region), region)


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=4, max_size=4))
def test_any_load_and_missing_limits_read_back(loads):
    region = parse_region(WEST, "west")
    infinity = np.array([np.inf])
    region = replace(
        region,
        buses=replace(region.buses, load_mw=np.reshape(loads, (2, 2))),
        generators=replace(region.generators, p_min_mw=-infinity, p_max_mw=infinity),
    )
    assert_identical(reread_region(region), region)


AWKWARD = st.sampled_from(["NO", "null", "1e-4", "010", "a\xa0b", "a: b", "#x", '"', "[x]", "true"])


@quick
@given(st.lists(AWKWARD | st.text(max_size=8), min_size=2, max_size=2))
def test_any_name_reads_back(names):
    if names_problem(names):
        return
    federation = parse_federation(PUBLIC, "public").federation
    wind = replace(federation.wind, names=(printable(names[0]),))
    federation = replace(
        federation, name=wind.names[0], members=tuple(names), links=(tuple(names),), wind=wind
    )
    assert_identical(reread_federation(federation), federation)
    region = replace(parse_region(WEST, "west"), name=names[0], far_buses={3: names[1]})
    assert_identical(reread_region(region), region)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (
            WEST,
            '"load_mw"',
            '"load_MW"',
            r"buses\[2\].load_MW: unknown key. Did you mean 'load_mw'",
        ),
        (WEST, "[40.0,50.0]", "[40.0]", r"line 11: buses\[2\].load_mw: has 1 values"),
        (WEST, "[40.0,50.0]", "[40.0,NaN]", r"load_mw\[2\]: should be a finite number"),
        (WEST, "[40.0,50.0]", '"40"', "load_mw: should be a number"),
        (WEST, "[40.0,50.0]", "[40.0,50.0],", "line 11: this is not valid JSON"),
        (WEST, '"linear": 10.0', '"linear": 10.0, "linear": 9', "'linear' is repeated"),
        (WEST, '"quadratic": 0.01', '"quadratic": -1', "cost.quadratic: should be greater"),
        (WEST, '"number": 2, "v_min', '"number": 1, "v_min', "1 is repeated"),
        (WEST, '"number": 2, "v_min', '"number": 2, "is_reference": true, "v_min', "both ref"),
        (WEST, '"to_bus": 3', '"to_bus": 4', "branch 2 ends at bus 4"),
        (WEST, '"bus": 1,', '"bus": 3,', "generator 1 is at bus 3"),
        (WEST, '"p_min_mw": 0.0', '"p_min_mw": 300', "p_min_mw above p_max_mw"),
        (WEST, '"rating_mw": 50.0', '"rating_mw": 0', "above 0, or null"),
        (WEST, '"rating_mw": 50.0', '"tap": 0', "Write 1 for a line"),
        (WEST, '{"3":"east"}', '{"03":"east"}', "should be a bus number"),
        (WEST, '{"3":"east"}', '{"3":"east","9":"east"}', "no branch ends at this bus"),
        (WEST, '{"3":"east"}', '{"3":"East"}', "not a member.*Did you mean 'east'"),
        (WEST, "ccopf-region", "ccopf-key", "is not a region file"),
        (EAST, "5500.0", "1600.0", "is not convex"),
        (EAST, ",5500.0", "", "one cost_per_h for each p_mw"),
        (EAST, '{"hill":3}', '{"hill":2}', "bus 2 is not in this region"),
        (EAST, '{"hill":3}', '{"hills":3}', "no wind farm 'hills'"),
        (DEVICES, "[0.0,120.0]", "[0.0]", r"generators\[1\].availability_mw: has 1 values"),
        (DEVICES, "[0.0,120.0]", "-1", "availability_mw: should be greater"),
        (DEVICES, 'efficiency": 0.9', 'efficiency": 90', r"storage\[1\].charge_efficiency: should"),
        (
            DEVICES,
            '"bus": 5, "power',
            '"bus": 6, "power',
            r"line 24: storage\[1\].bus: bus 6 is not in",
        ),
        (DEVICES, '"from_bus": 4, "to_bus": 8', '"from_bus": 7, "to_bus": 8', "bus 7 is not in"),
        (DEVICES, '"max_mw": 30.0', '"max_mw": null', "max_mw: should be a number"),
        (DEVICES, '"max_mw": 30.0', '"max_mw": -30', "min_mw: is above max_mw"),
        (DEVICES, '"farm": "farm1"', '"farm": "farm2"', "farm_buses has no 'farm2' at bus 5"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_edit_of_a_region_is_named(text, old, new, message):
    assert old in text
    with pytest.raises(InputError, match=f"^edited.*{message}"):
        region = parse_region(text.replace(old, new), "edited")
        check_membership(region, parse_federation(PUBLIC, "public").federation, "edited")


@quick
@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    text, parse = data.draw(
        st.sampled_from(
            [
                (EAST, parse_region),
                (DEVICES, parse_region),
                (PUBLIC, parse_federation),
                (LEVELS, parse_federation),
            ]
        )
    )
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", "null", "[", "{}", "-", "1e999", "9" * 30, '"', ":"]))
    try:
        parsed = parse(text[:start] + patch + text[start + data.draw(st.integers(0, 6)) :], "file")
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert is_dataclass(parsed)


@quick
@given(st.sampled_from(['a,"b', 'a": b', "},{", "1", "\\"]) | st.text(min_size=1, max_size=8))
def test_any_name_of_a_device_reads_back(name):
    region = parse_region(DEVICES, "region")
    storage = replace(region.devices["storage"], name=np.array([f"x{printable(name)}"]))
    region = replace(region, devices={"storage": storage})
    assert_identical(reread_region(region), region)


def test_each_new_thing_alone_makes_a_file_version_2():
    region, new = parse_region(EAST, "east"), parse_region(DEVICES, "new")
    changes = [{"devices": {"shedding": new.devices["shedding"]}}]
    for key in ("availability_mw", "participates", "reserve_cost"):
        units = replace(region.generators, **{key: getattr(new.generators, key)})
        changes.append({"generators": units})
    assert all(b'"format_version": 2' in region_bytes(replace(region, **c)) for c in changes)

    old, new = parse_federation(PUBLIC, "old"), parse_federation(LEVELS, "new").federation
    for key in ("roles", "participation", "power_flow", "wind"):
        changed = replace(old, federation=replace(old.federation, **{key: getattr(new, key)}))
        assert b"format_version: 2" in federation_bytes(changed)
        assert changed.fingerprint() != old.fingerprint()


@pytest.mark.parametrize(("old", "new"), [("up_to: 0.3", "up_to: 0.4"), ("[0.04]", "[0.05]")])
def test_the_fingerprint_covers_every_level(old, new):
    one, other = (
        parse_federation(t, "f").fingerprint() for t in (LEVELS, LEVELS.replace(old, new))
    )
    assert [key for key in one if one[key] != other[key]] == ["wind.error"]


def test_a_federation_file_written_by_hand():
    file = parse_federation(BY_HAND, "public")
    assert file.federation.links == (("NO", "1"), ("NO", "south"))
    assert file.addresses == {"1": "tcp://old.example:1", "south": "tcp://[::1]:5601"}
    assert not file.protocol_named


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods: 1", "period: 1", "line 3: period: unknown key"),
        ("topology: star", "topology: ties", "tie lines are private"),
        ("topology: star", "topology: [[NO, 1]]", "disconnected"),
        ("old.example:1", "old.example", "line 7: members.1.address: should be HOST:PORT"),
        ("old.example:1", "old.example:70000", "should be HOST:PORT"),
        ("old.example:1", "0.0.0.0:1", "names no host"),
        ("old.example:1", '"[::1]:5601"', "1 has the same"),
        ("NO:", "NO: {public_key: abc}", "44 characters"),
        ("NO:", "../up:", "has a slash"),
        ("periods: 1", "participation: optimised\nperiods: 1", "line 3: .*`balancing: shared`"),
        ("periods: 1", "roles: [NO, 1]\nperiods: 1", "line 3: roles: should name three"),
    ],
)
def test_a_bad_edit_of_a_federation_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_federation(BY_HAND.replace(old, new), "public")


def test_a_member_is_entered_with_all_other_lines_kept():
    key = bytes(range(32))
    edited = with_member(BY_HAND, "public", "1", "tcp://new.example:2", key)
    line = f'  "1": {{address: "new.example:2", public_key: "{key_text(key)}"}}'
    assert edited.splitlines() == [*BY_HAND.splitlines()[:5], line, *BY_HAND.splitlines()[7:]]


def test_members_on_one_line_are_left_to_the_user():
    text = BY_HAND[: BY_HAND.index("members")] + "members: {a: {}, b: {}}\n"
    with pytest.raises(InputError, match=r"Write there: a: \{public_key"):
        with_member(text, "public", "a", None, bytes(32))
