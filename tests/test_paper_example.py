"""examples/paper.py compares methods that are right, and needs public names only."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ccopf_agents as ccopf
from tests.support.commands import environment

SCRIPT = Path(__file__).parents[1] / "examples" / "paper.py"
MATRIX = np.random.default_rng(0).standard_normal((18, 18))
BLOCKS = MATRIX.reshape(9, 2, 18)


@pytest.fixture(scope="module")
def paper():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_apc_finds_the_inverse_and_has_its_best_parameters(paper):
    gamma, eta = paper.apc_parameters(BLOCKS)
    inverse, rounds = paper.invert_by_apc(BLOCKS, gamma, eta, 1e-9)
    np.testing.assert_allclose(inverse, np.linalg.inv(MATRIX), atol=1e-6)
    for others in ((0.98 * gamma, eta), (gamma, 0.98 * eta)):
        with np.errstate(all="ignore"):  # So near the best, it may already diverge.
            found, more_rounds = paper.invert_by_apc(BLOCKS, *others, 1e-9)
        assert more_rounds > rounds or not np.isfinite(found).all()


def test_the_masked_inverse_is_the_inverse(paper):
    inverse, _ = paper.invert_by_masks(BLOCKS, np.random.default_rng(0))
    np.testing.assert_allclose(inverse, np.linalg.inv(MATRIX), atol=1e-8)


def test_it_uses_public_names_only():
    nodes = list(ast.walk(ast.parse(SCRIPT.read_text(encoding="utf-8"))))
    imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
    assert [line for line in imports if "ccopf" in line] == ["import ccopf_agents as ccopf"]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert {a.attr for a in attributes if ast.unparse(a.value) == "ccopf"} <= set(ccopf.__all__)
    assert not [a.attr for a in attributes if a.attr.startswith("_")]


@pytest.mark.slow
def test_it_makes_the_tables_and_the_figures(tmp_path):
    command = [sys.executable, SCRIPT, "--sizes", "18", "--studies", "ieee39", "--repeats", "1"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True)
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if "642,988.70" in line]
    assert [row[1] for row in rows] == ["the paper's", "default"]
    assert all(float(row[-1]) < 1e-8 for row in rows)
    assert printed.count("\n| --- |") == 3
    pictures = {path.name for path in tmp_path.iterdir() if path.read_bytes()[1:4] == b"PNG"}
    assert pictures == {"outputs-39-bus.png", "consensus-39-bus.png"}
