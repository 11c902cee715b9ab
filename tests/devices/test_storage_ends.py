"""What storage holds at the end. The costs are worked out by hand."""

from pathlib import Path

import pytest

from ccopf_agents.devices.storage.device import CYCLIC, FREE
from ccopf_agents.errors import InfeasibleError
from ccopf_agents.formats.region_file import read_region
from ccopf_agents.study.load import load_study
from tests.support.commands import ccopf
from tests.support.federation import errors_of, objective_of, solve
from tests.support.studies import refusal, triangle, written

SAMPLE = Path(__file__).parents[1] / "formats/samples/version-3/region_storage_ends.json"
METHODS = ["central", "block", "secure-sum", "te"]


@pytest.fixture
def day(tmp_path):
    """The price is 20 in the first hour and 10 in the second. Without storage it costs 2,650."""
    keys = {"case": str(triangle(tmp_path / "triangle.m", p_max=100)), "power_flow": "dc"}
    keys |= {"regions": {"a": [10], "b": [20, 30]}, "load_profile": [1.5, 0.5]}
    store = {"name": "s", "bus": 30, "power_mw": 30, "energy_mwh": 40}
    return lambda **ends: keys | {"storage": [store | ends]}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("ends", "saving", "levels_mwh"),
    [
        ({"initial_mwh": 10}, 10 * 20 - 10 * 10, [0, 10]),
        ({"initial_mwh": 10, "final_mwh": 25}, 10 * 20 - 25 * 10, [0, 25]),
        ({"initial_mwh": 10, "final_mwh": 40}, -30 * 10, [10, 40]),
        ({"initial_mwh": 35, "final_mwh": "free"}, 30 * 20 + 5 * 10, [5, 0]),
        ({"energy_mwh": 30, "final_mwh": "cyclic"}, 30 * 20 - 30 * 10, [0, 30]),
    ],
)
def test_each_kind_of_end(day, method, ends, saving, levels_mwh):
    results = solve(load_study(day(**ends)), method)
    assert objective_of(results) == pytest.approx(2650 - saving, rel=1e-8)
    assert results["b"].devices["storage"]["energy_mwh"][0] == pytest.approx(levels_mwh, abs=1e-5)


@pytest.mark.parametrize("method", ["central", "secure-sum", "te"])
def test_a_level_out_of_reach_is_named_to_its_owner_only(day, method):
    study = load_study(day(power_mw=5, initial_mwh=0, final_mwh=14))
    for name, error in errors_of(study, method).items():
        assert isinstance(error, InfeasibleError)
        assert ("storage 's' is short by about 4 MWh" in str(error)) == (name != "a")


@pytest.mark.parametrize(
    ("ends", "words"),
    [
        ({"final_mwh": 41}, "final_mwh: is above energy_mwh"),
        ({"final_mwh": FREE}, "final_mwh: should be greater than or equal to 0"),
        ({"final_mwh": "cyclical"}, "'free' or 'cyclic'"),
        ({"final_mwh": "cyclic", "initial_mwh": 3}, "Leave one out"),
    ],
)
def test_bad_ends_are_refused(day, ends, words):
    assert words in refusal(day(**ends))


def test_the_command_writes_the_end_and_verify_accepts_it(day, tmp_path):
    study = written(tmp_path / "study.yaml", repr(day(final_mwh="cyclic")))
    ccopf("run", study, "--protocol", "secure-sum", "--out", tmp_path / "run")
    ccopf("verify", tmp_path / "run")
    text = (tmp_path / "run/agents/b/region.json").read_text()
    assert '"format_version": 3' in text
    assert '"final_mwh": "cyclic"' in text


def test_a_region_file_of_version_3():
    assert read_region(SAMPLE).devices["storage"].final_mwh.tolist() == [12.5, FREE, CYCLIC]
