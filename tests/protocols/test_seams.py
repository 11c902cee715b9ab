"""The table of protocols, and what every protocol and back end must keep to."""

import numpy as np
import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.errors import InputError, SolverError
from ccopf_agents.model.limits import Limits
from ccopf_agents.protocols.preflight import check_runnable
from ccopf_agents.protocols.table import PROTOCOLS
from ccopf_agents.solvers.standard_form import NoOptimumError, Optimum, QuadraticProgram, checked
from ccopf_agents.study.load import load_study
from tests.reference import worst_violation_mw
from tests.support.federation import objective_of, solve, solve_in_memory
from tests.support.studies import CONFIGS


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_study_may_name_each_protocol_in_the_table(name):
    assert load_study(None, {"protocol": name}).federation.protocol == name


def test_a_protocol_with_no_entry_is_an_error():
    with pytest.raises(InputError, match="no protocol 'rival'"):
        solve(load_study(None), "rival")


@pytest.mark.parametrize("key", [{"power_flow": "ac"}, {"participation": "optimised"}])
def test_te_refuses_what_is_beyond_the_paper(key):
    study = load_study(None, {"balancing": "shared", **key})
    with pytest.raises(InputError, match="--protocol secure-sum"):
        check_runnable(study.federation, study.regions)


@pytest.mark.parametrize(
    ("protocol", "array"), [("secure-sum", "limit_rows"), ("te", "limit_upper")]
)
def test_each_published_limit_has_a_random_scale(protocol, array, monkeypatch):
    """Unscaled, a row would give away the line's susceptance, and its bounds the rating."""

    def published():
        transcript = []
        solve_in_memory(load_study(None), transcript, protocol=protocol, sharing="relay", seed=1)
        first = {}
        for message in transcript:
            if array in message.arrays and message.arrays[array].size and message.round_number == 1:
                first.setdefault(message.sender, message.arrays[array])
        return first

    as_sent, make = published(), Limits.__init__
    monkeypatch.setattr(Limits, "__init__", lambda *arguments, **_: make(*arguments[:5]))
    unscaled = published()
    assert as_sent
    for sender, values in as_sent.items():
        lengths = np.linalg.norm(values), np.linalg.norm(unscaled[sender])
        assert lengths[0] != pytest.approx(lengths[1], rel=1e-3)


@pytest.mark.parametrize(
    ("x", "multiplier", "fault"),
    [(1.02, 1.0, "breaks a limit by 0.02"), (0.9, 1.0, "may cost 0.1")],
)
def test_an_answer_that_is_not_the_optimum_is_refused(x, multiplier, fault):
    one = np.ones(1)
    program = QuadraticProgram(np.zeros((1, 1)), -one, np.eye(1), -one, one)
    assert checked(program, Optimum(one, one))
    with pytest.raises(NoOptimumError, match=fault):
        checked(program, Optimum(x * one, multiplier * one))


@pytest.mark.parametrize("solver", ["osqp", "scs", "highs", "clarabel", "block"])
def test_every_back_end_is_right_or_says_that_it_is_not(solver):
    pytest.importorskip({"highs": "highspy", "block": "numpy"}.get(solver, solver))
    study = load_study(CONFIGS / "ieee39.yaml")
    try:
        results = solve_central(study.federation, study.regions, solver)
    except SolverError as error:
        assert solver in ("osqp", "scs")
        assert "Try another --solver" in str(error)
        return
    assert worst_violation_mw(study, results) < 1e-4
    assert objective_of(results) == pytest.approx(642988.70627, rel=1e-6)
