"""Network objects, solved here and by pandapower itself."""

from pathlib import Path

import pytest

import ccopf_agents as ccopf
from ccopf_agents.study.cases.read import read_case
from tests.support.cases import refused

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
DC = {"power_flow": "dc", "balancing": "shared"}


@pytest.fixture
def pp():
    # Older ones install beside pandas 3, with which they cannot build a network.
    return pytest.importorskip("pandapower", minversion="3.2")


def one_line(pp):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.95, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_line_from_parameters(net, 0, 1, 50, 0.05, 0.4, 0, 0.4, max_loading_percent=100)
    return net


def our_cost(net, folder, **keys):
    return ccopf.run_central(ccopf.load_study({"case": net, **DC, **keys}), folder).cost


@pytest.mark.parametrize(("c2", "c0"), [(0, 0), (0, 40), (-0.2, 40)])
def test_a_controllable_loads_cost(pp, tmp_path, c2, c0):
    net = one_line(pp)
    pp.create_load(net, 1, 5, controllable=True, min_p_mw=0, max_p_mw=70)
    pp.create_poly_cost(net, 0, "load", -30, cp0_eur=c0, cp2_eur_per_mw2=c2)
    pp.rundcopp(net)
    assert our_cost(net, tmp_path) == pytest.approx(net.res_cost, abs=1e-3)


def test_a_dc_line_with_losses(pp, tmp_path):
    net = one_line(pp)
    pp.create_load(net, 1, 150)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_dcline(net, 0, 1, 1, 4, 0.5, 1, 1, max_p_mw=50)
    cost = our_cost(net, tmp_path, dc_lines="optimised")
    pp.rundcopp(net)
    assert cost == pytest.approx(net.res_cost, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "arguments", "words"),
    [
        ("dcline", (0, 1, 0, 0, 0, 1, 1), "with a p_mw of 0"),
        ("dcline", (1, 0, -1, 4, 0, 1, 1), "runs backwards"),
        ("asymmetric_load", (1, 1, 2, 3), "three phases"),
        ("sgen", (1, 60), "outside min_p_mw to max_p_mw"),
    ],
)
def test_where_the_costs_differ_a_note_says_so(pp, tmp_path, kind, arguments, words):
    net = one_line(pp)
    pp.create_load(net, 1, 150)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200)
    pp.create_poly_cost(net, 0, "gen", 30)
    getattr(pp, f"create_{kind}")(net, *arguments, max_p_mw=50)
    study = ccopf.load_study({"case": net, **DC, "dc_lines": "optimised"})
    pp.rundcopp(net)
    assert abs(ccopf.run_central(study, tmp_path).cost - net.res_cost) > 1
    assert any(words in note for note in study.notes)


def test_a_controllable_loads_mvar_lower_the_voltage(pp, tmp_path):
    net = one_line(pp)
    limits = {"min_p_mw": 50, "max_p_mw": 50, "min_q_mvar": 40, "max_q_mvar": 40}
    pp.create_load(net, 1, 50, 40, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "load", 0)
    with pytest.raises(ccopf.InfeasibleError, match="bus 1"):
        our_cost(net, tmp_path / "a", power_flow="dlpf", limits={"voltages": "all"})
    study = ccopf.load_study({"case": net, "limits": {"voltages": "none"}})
    report = ccopf.run_central(study, tmp_path / "b").verify()
    pp.runpp(net)
    assert report.physics.forecast.worst_voltage.ac == pytest.approx(net.res_bus.vm_pu[1])


def test_another_object_is_refused():
    with refused("A case cannot be an object of the type pypsa.Network"):
        read_case(pytest.importorskip("pypsa").Network(), Path())


def test_a_network_object_gives_what_its_file_gives(tmp_path):
    file = Path(__file__).parent / "samples/fixed-gen-scaling/net.json"
    net = pytest.importorskip("pandapower").from_json(str(file))
    assert our_cost(net, tmp_path) == pytest.approx(700)
