"""However large its noise, `te` finds the optimum or says that it has not."""

import json
from dataclasses import replace

import pytest

from ccopf_agents.errors import InaccurateSumsError, InfeasibleError, SolverError
from ccopf_agents.run_folder.folder import open_run_folder
from ccopf_agents.study.load import load_study
from tests.protocols.test_failures import case30
from tests.protocols.test_reference_studies import CONFIGS, assert_reference_optimum
from tests.support.commands import ccopf
from tests.support.deployment import SMALL_STUDY
from tests.support.federation import errors_of, with_costs


def refusal(study, kind=InaccurateSumsError, **changes):
    """The one message that all ISOs give."""
    errors = errors_of(study, "te", seed=1, **changes).values()
    assert all(isinstance(error, kind) for error in errors)
    [message] = set(map(str, errors))
    return message


def test_large_noise_that_still_cancels_is_accepted():
    assert_reference_optimum("ieee39.yaml", "te", noise_sigma=1e6, seed=1)


@pytest.mark.parametrize("balancing", ["slack", "shared"])
@pytest.mark.parametrize("sigma", [1e9, 1e12, 1e300])
def test_noise_that_does_not_cancel_is_refused_by_all(sigma, balancing):
    message = refusal(load_study(CONFIGS / "ieee39.yaml"), noise_sigma=sigma, balancing=balancing)
    assert (
        f"moves the balance or a limit by more than 5e-05 MW. Lower `noise.sigma` from {sigma:g}"
        in message
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_between_the_two_no_wrong_result_slips_through(seed):
    is_refused = []
    for sigma in 1e6, 5e6, 1e7, 2e7, 4e7, 1e8, 1e9:
        try:
            assert_reference_optimum("ieee39.yaml", "te", noise_sigma=sigma, seed=seed)
            is_refused.append(False)
        except InaccurateSumsError:
            is_refused.append(True)
    assert (is_refused[0], is_refused[-1]) == (False, True)


def test_noise_that_spoils_only_a_small_cost_is_refused():
    """On lines of high reactance, an error in the angles hardly moves a flow."""
    study = with_costs(case30(), lambda number: (1e-8, 1e-6 * number))
    weak = [
        replace(r, branches=replace(r.branches, x_pu=1e4 * r.branches.x_pu)) for r in study.regions
    ]
    assert "may move the cost" in refusal(replace(study, regions=tuple(weak)), noise_sigma=1e10)


def test_a_shortage_within_reach_of_the_noise_is_not_called_infeasible():
    """The case has 335 MW of units and 189.2 MW of load."""
    just, far = (
        case30(load_profile=[mw / 189.2], limits={"lines": "none"}) for mw in (335.0003, 400)
    )
    assert "open whether the study is feasible" in refusal(just, noise_sigma=1e8)
    assert "supply" in refusal(far, InfeasibleError, noise_sigma=1e8)


def test_a_loose_tolerance_of_consensus_is_refused_by_its_name():
    study = load_study(CONFIGS / "ieee39.yaml")
    loose = {"sharing": "aac-fixed", "consensus_tolerance": 1e-6}
    assert "Lower `consensus.tolerance`" in refusal(study, SolverError, **loose)


def test_such_a_run_blames_no_iso_and_leaves_no_result(tmp_path):
    (tmp_path / "study.yaml").write_text(json.dumps(SMALL_STUDY | {"noise": {"sigma": 1e12}}))
    ccopf("run", "study.yaml", "--protocol", "te", "--out", "run", cwd=tmp_path, expect=4)
    summary = open_run_folder(tmp_path / "run").summary
    assert (summary.status, summary.error.iso) == ("failed", None)
    assert "Lower `noise.sigma`" in summary.error.message
    assert not list(tmp_path.rglob("*.csv*"))
