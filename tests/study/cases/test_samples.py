"""Small cases as users bring them, with the cost that the format's own tool gives."""

import shutil
from pathlib import Path

import pytest

from ccopf_agents.central.solve import solve_central
from ccopf_agents.study.load import load_study
from tests.support.cases import refused
from tests.support.commands import ccopf
from tests.support.federation import objective_of

SAMPLES = Path(__file__).with_name("samples")


@pytest.mark.parametrize(
    ("sample", "keys", "cost", "note"),
    [
        ("cost-row-extra-column", {}, 100, "generator 1 has more numbers than its n"),
        ("raw-revision-32", {}, 1754.5, None),
        ("raw-apostrophe", {}, 1754.5, None),
        ("raw-unit-at-load-bus", {}, 1800, "generator 2: in service at a bus of type 1"),
        ("fixed-gen-scaling", {}, 700, "the scaling of net.gen["),
        ("dcline-no-note", {}, 1530.54, "the flow of DC line 1 is held fixed"),
        ("dcline-no-note", {"dc_lines": "optimised"}, 1000, None),
        ("raw-whole-case-with-ic-1", {"power_flow": "dc"}, 56000, "read as a whole case"),
        ("ramp-fraction-freezes-load", {}, 2200, None),
        ("two-way-dc-lines-make-power", {}, 1042.105263, None),
        ("generator-table-units-row", {}, 1575, None),
        ("fixed-generation-scaled-with-load", {}, 700, "does not scale the 40 MW of fixed"),
    ],
)
def test_cost_and_note(sample, keys, cost, note):
    study = load_study(SAMPLES / sample / "study.yaml", keys)
    for result in solve_central(study.federation, study.regions).values():
        assert result.objective == pytest.approx(cost, abs=0.005)
    assert [note in found for found in study.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (
            "negative-load-blown-up",
            ["load.csv: 'area 2'", "-90 MW at bus 3", "Give the load by bus"],
        ),
        ("reversed-dc-limits", ["grid.m: DC line 1 has Pmin above Pmax"]),
        ("generator-table-true-false-column", ["g.csv: the column 'active' is not known"]),
        ("escape-in-missing-path", [r"k\x1b[31m.m does not exist"]),
    ],
)
def test_refusal(sample, words):
    with refused(*words):
        load_study(SAMPLES / sample / "study.yaml")


def test_swapped_dc_limits_do_not_stop_a_study_that_keeps_the_schedule():
    study = load_study(SAMPLES / "reversed-dc-limits/study.yaml", {"dc_lines": "scheduled"})
    assert objective_of(solve_central(study.federation, study.regions)) == pytest.approx(4200)


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ("iron-losses-dropped", "leaves out the iron losses (pfe_kw) of net.trafo[0]"),
        ("raw-dc-losses-dropped", "leaves out the losses of the DC line on line 20"),
        ("raw-voltage-dependent-load", "the voltage-dependent load on line 9"),
    ],
)
def test_what_is_left_out_under_ac_is_noted(sample, words):
    assert any(words in note for note in load_study(SAMPLES / sample / "study.yaml").notes)


def test_a_note_shows_the_control_characters_of_a_path(tmp_path):
    case = shutil.copy(SAMPLES / "reversed-dc-limits/grid.m", tmp_path / "k\x1b[31m.m")
    (note,) = load_study({"case": str(case), "power_flow": "dc"}).notes
    assert r"k\x1b[31m.m: the flow of DC line 1 is held fixed" in note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "exit_code", "words"),
    [
        ("two-way-dc-lines-make-power", 0, "optimal, cost 1,042.11 $"),
        ("raw-whole-case-with-ic-1", 0, "optimal, cost 56,000.00 $"),
        ("one-way-dc-lines-burn-power", 0, "Power runs in a circle over the DC lines 'out', 'b"),
        ("negative-bid-dumped", 0, "dumped at the reference bus 1 in period 1: 100.000 MWh"),
        ("escape-in-missing-path", 2, r"k\x1b[31m.m does not exist"),
        ("dc-line-blamed", 3, "far enough: 1,190 MW too much in period 1\nLower `p_min_mw`"),
    ],
)
def test_what_the_command_says(tmp_path, sample, exit_code, words):
    study, run = SAMPLES / sample / "study.yaml", tmp_path / "run"
    done = ccopf("run", study, "--protocol", "secure-sum", "--out", run, expect=exit_code)
    assert words in done.stdout + done.stderr
    assert "match between the two ends" not in done.stderr
    if exit_code == 0:
        ccopf("verify", run)
