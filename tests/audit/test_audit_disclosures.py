"""What is disclosed: its independence of a region's interior, and the page that lists it."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ccopf_agents import audit
from ccopf_agents.exchange import secure_sum
from ccopf_agents.exchange.zeromq.frames import Kind
from ccopf_agents.model.costs import QuadraticCost
from ccopf_agents.study.load import load_study
from tests.support.audit import DISCLOSURES, small_study
from tests.support.federation import solve_in_memory

PAGE = (Path(__file__).parents[2] / "docs/confidentiality.md").read_text(encoding="utf-8")


def with_more_interior(region):
    """Three more buses hang on the first, each with a load and a unit."""
    new, copies = np.array([101, 102, 103]), np.zeros(3, dtype=int)
    buses = replace(
        region.buses.take(copies),
        number=new,
        held_voltage_pu=np.full(3, np.nan),
        load_mw=np.full_like(region.buses.load_mw[copies], 0.5),
    )
    branches = replace(
        region.branches.take(copies), number=new, from_bus=region.buses.number[copies], to_bus=new
    )
    units = replace(
        region.generators.take(copies),
        number=new,
        bus=new,
        p_min_mw=np.zeros(3),
        cost=np.array([QuadraticCost(0.1, 60 + n, 0) for n in range(3)]),
    )
    return replace(
        region,
        buses=buses.join([region.buses, buses]),
        branches=branches.join([region.branches, branches]),
        generators=units.join([region.generators, units]),
    )


def shapes_sent(study, protocol):
    transcript = []
    solve_in_memory(study, transcript, protocol=protocol, sharing="relay")
    return {(m.sender, m.phase, k, a.shape) for m in transcript for k, a in m.arrays.items()}


@pytest.mark.parametrize("power_flow", ["dc", "dlpf"])
def test_no_shape_in_secure_sum_depends_on_a_regions_buses_loads_or_units(power_flow):
    study = load_study(small_study(load_profile=[1.0, 0.99], power_flow=power_flow))
    a, b, c = study.regions
    larger = replace(study, regions=(a, with_more_interior(b), c))
    shapes = shapes_sent(study, "secure-sum")
    assert any(kind == "limit_rows" and shape != (0,) for _, _, kind, shape in shapes)
    assert shapes_sent(larger, "secure-sum") == shapes
    assert shapes_sent(larger, "te") != shapes_sent(study, "te")


def test_what_only_a_role_or_an_owner_reads_is_fresh_noise_whatever_the_seed():
    study = load_study(small_study(seed=1))
    entries = [e for e in DISCLOSURES["secure-sum"] if e.readers not in ("all", "tie partner")]
    words = {kind: [] for entry in entries for kind in entry.arrays}
    for _ in range(2):
        transcript = []
        solve_in_memory(study, transcript, protocol="secure-sum")
        # A padded total is passed on unchanged, and so counts once.
        sent = {(k, a.tobytes()) for m in transcript for k, a in m.arrays.items() if k in words}
        for kind, content in sent:
            words[kind].append(np.frombuffer(content, np.uint64))
    for kind, parts in ((kind, parts) for kind, parts in words.items() if parts):
        joined = np.concatenate(parts)
        assert len(np.unique(joined)) == len(joined), kind
        bits = np.unpackbits(joined.view(np.uint8))
        assert abs(bits.mean() - 0.5) < 3.5 / np.sqrt(bits.size), kind  # Seven deviations.


def test_the_root_opens_whether_anyone_said_yes_and_not_how_many(monkeypatch):
    opened, decode = [], secure_sum._decode

    def spy(words, like):
        if like.dtype == bool:
            opened.append(words[:, words.any(axis=0)])
        return decode(words, like)

    monkeypatch.setattr(secure_sum, "_decode", spy)
    solve_in_memory(load_study(small_study()), protocol="secure-sum")
    yes = np.concatenate(opened, axis=None)
    assert len(np.unique(yes)) == len(yes) > 20


def table_under(heading):
    section = PAGE.split(f"\n### {heading}\n")[1].split("\n#")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("|")]
    return rows[2:]


@pytest.mark.parametrize("protocol", DISCLOSURES)
def test_the_page_lists_what_the_code_lists(protocol):
    def row(entry):
        return [
            ", ".join(f"`{phase}`" for phase in entry.phases),
            " ".join(f"`{array}`: {meaning}." for array, meaning in entry.arrays.items()),
            entry.protection.name.lower(),
            entry.readers + f", from the {' and the '.join(entry.made_by)}" * bool(entry.made_by),
        ]

    listed = [row(entry) for entry in DISCLOSURES[protocol]]
    assert table_under("Both protocols") + table_under(f"Only `{protocol}`") == listed


def test_the_page_lists_the_channels_own_messages():
    listed = " ".join(row[0].lower() for row in table_under("The channel"))
    frames = [kind.name.lower() for kind in Kind if kind != Kind.DATA]
    assert [
        name
        for name in ("greeting", "handshake", "ready", "goodbye", *frames)
        if name not in listed
    ] == []


OUT_OF_VIEW = {"truth", "score", "run", "run_folder", "formats", "processes", "study", "pathlib"}


def test_no_module_that_reconstructs_imports_the_truth_or_the_run_folder():
    folder = Path(audit.__file__).parent
    for path in folder.rglob("*.py"):
        if path.stem not in ("run", "score", "truth", "result"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            for line in (
                ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)
            ):
                words = set(line.replace(".", " ").replace(",", " ").split())
                assert not words & OUT_OF_VIEW, path
