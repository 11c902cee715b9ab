"""What `check` and `run` say of a run's size before it, against real runs."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from ccopf_agents.protocols.preflight import outlook
from ccopf_agents.protocols.secure_sum.estimate import estimate, estimates
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from tests.support.audit import small_study
from tests.support.commands import ccopf, environment
from tests.support.horizons import in_quarter_hours
from tests.support.studies import CONFIGS

SECURE_SUM = {"protocol": "secure-sum"}


@pytest.mark.parametrize(
    "name",
    [
        "ieee39",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("ieee118_all", "ieee118_ten_days", "texas2000", "west10k", "rts_gmlc")
        ),
    ],
)
def test_a_real_run_is_near_its_estimate(tmp_path, name):
    path = CONFIGS / f"{name}.yaml"
    done = ccopf("run", path, "--protocol", "secure-sum", "--out", tmp_path)
    summary, study = open_run_folder(tmp_path).summary, load_study(path, SECURE_SUM)
    federation, regions = study.federation, study.regions
    assert done.stderr.count(f"Estimate: {outlook(federation, regions).estimate}\n") == 1
    assert "very heavy" not in done.stderr

    sent_bytes = sum(agent.bytes_sent for agent in summary.agents)
    in_force = round(summary.statistics["limit_rows"] / federation.periods)
    likely = estimates(federation, regions)[-1]
    assert 1 / 4 < likely.sent_bytes / sent_bytes < 4
    assert 1 / 2 < estimate(federation, regions, in_force).sent_bytes / sent_bytes < 2
    if sys.platform == "linux":
        agent_bytes = max(agent.peak_memory_bytes for agent in summary.agents)
        assert 1 / 1.5 < likely.agent_bytes / agent_bytes < 1.5


def test_check_warns_of_a_heavy_study(tmp_path):
    heavy = in_quarter_hours(672) | SECURE_SUM | {"limits": {"lines": "all", "voltages": "all"}}
    (tmp_path / "heavy.yaml").write_text(json.dumps(heavy | {"regions": 48}))
    text = ccopf("check", tmp_path / "heavy.yaml").stdout
    assert "Estimate: about " in text
    assert "Warning: This run may be very heavy" in text


@pytest.mark.parametrize("isos", [1, 2, 3])
def test_every_number_of_isos_has_an_estimate_that_grows_with_the_limits(isos):
    study = load_study(small_study(regions=isos, **SECURE_SUM))
    least, likely = estimates(study.federation, study.regions)
    assert (least.binding_limits, least.sent_bytes > 0) == (0, isos > 1)
    assert likely.binding_limits > 0
    assert likely.sent_bytes >= least.sent_bytes
    assert outlook(replace(study.federation, protocol="te"), study.regions) == ("", "")


def test_the_estimate_does_not_make_the_launcher_wait_for_scipy():
    script = "import sys, ccopf_agents.processes.launcher; assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, env=environment())
