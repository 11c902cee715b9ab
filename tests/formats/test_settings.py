"""Every declared setting goes from a study to the agents, and a difference in it is noticed."""

from pathlib import Path
from types import SimpleNamespace
from typing import Literal

import pytest
from pydantic import create_model

from ccopf_agents.compare.studies import differences
from ccopf_agents.errors import InputError
from ccopf_agents.files.validation import validate
from ccopf_agents.files.yaml_file import parse_yaml
from ccopf_agents.formats.federation_file import FederationFile, parse_federation
from ccopf_agents.formats.federation_text import federation_bytes
from ccopf_agents.model.federation import SETTINGS
from ccopf_agents.study.load import load_study
from ccopf_agents.study.settings import _checked

STUDY = {"case": "case9", "regions": 3, "balancing": "shared", "sharing": "aac-fixed"}
STUDY["start"] = "2024-03-31T00:00+01:00"
OTHER_VALUES = {
    "period_hours": 0.25,
    "start": "2024-03-30T00:00:00+01:00",
    "clock_changes": ("2024-03-31T03:00:00+02:00",),
    "power_flow": "ac",
    "balancing": "slack",
    "participation": "optimised",
    "risk.balance": 1e-5,
    "commitment": "optimised",
    "co2_price": 42.5,
    "risk.surplus": 0.1,
    "risk.state": 0.2,
    "protocol": "secure-sum",
    "protocol_options": {"a": -1.5, "step size": 1e-7},
    "sharing": "relay",
    "solver": "piqp",
    "noise.sigma": 2.5,
    "noise.gamma": 0.7,
    "consensus.weights": ((0.5, 0.25, 0.25), (0.25, 0.5, 0.25), (0.25, 0.25, 0.5)),
    "consensus.beta": -0.25,
    "consensus.tolerance": 1e-10,
    "roles": ("iso3", "iso1", "iso2"),
    "seed": 0,
    "timeout_s": 12.5,
}


def as_an_agent_reads_it(overrides):
    written = federation_bytes(FederationFile(load_study(STUDY, overrides).federation))
    return parse_federation(written.decode(), "federation.yaml")


def run_of(file):
    return SimpleNamespace(
        federation=file.federation, summary=SimpleNamespace(alone=False), agents={}
    )


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_reaches_the_agents_the_handshake_and_the_comparison(name):
    key = SETTINGS[name].key(name)
    section, _, inner = key.rpartition(".")
    value = OTHER_VALUES[key]
    plain = as_an_agent_reads_it({})
    changed = as_an_agent_reads_it({section: {inner: value}} if section else {key: value})
    assert getattr(changed.federation, name) == value
    before, after = plain.fingerprint(), changed.fingerprint()
    assert [part for part in before if before[part] != after[part]] == [key]
    (sentence,) = differences(run_of(plain), run_of(changed))
    assert sentence.startswith(f"{key} is ")


@pytest.mark.parametrize("sample", ["version-1/run", "version-2"])
def test_a_released_federation_file_is_written_as_it_was(sample):
    content = (Path(__file__).parent / "samples" / sample / "federation.yaml").read_bytes()
    assert federation_bytes(parse_federation(content.decode(), sample)) == content


def test_a_setting_may_be_a_word_or_a_matrix():
    kind = Literal["even"] | tuple[tuple[float, ...], ...] | None
    model = create_model("Keys", weights=(_checked(kind, {"ge": 0}), None))

    def read(text):
        return validate(model, parse_yaml(f"weights: {text}", "study")).weights

    assert [*map(read, ["even", "none", "[[1, 0], [0, 1]]"])] == ["even", None, ((1, 0), (0, 1))]
    with pytest.raises(InputError, match=r"weights\[1\]\[2\]: should be greater"):
        read("[[1, -1]]")
    with pytest.raises(InputError, match="weights: should be even or a list, but is 3"):
        read("3")
