import numpy as np
import pandapower as pp
import pytest
from helpers import cli_json

import otskit

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def net():
    """A congested ring with odd indices, iron losses, fused buses and elements out of service."""
    net = pp.create_empty_network(sn_mva=50)
    for index, kv in ((7, 110), (3, 110), (12, 110), (20, 20), (21, 20), (40, 110)):
        pp.create_bus(
            net, kv, f"at {index}", index, min_vm_pu=0.94, max_vm_pu=1.06, in_service=index != 40
        )
    pp.create_switch(net, 20, 21, "b")
    for index, here, there, ka in ((9, 7, 12, 1), (4, 7, 3, 0.05), (6, 3, 12, 1), (2, 3, 12, 1)):
        pp.create_line_from_parameters(
            net,
            here,
            there,
            20,
            0.06,
            0.4,
            9,
            ka,
            index=index,
            max_loading_percent=100,
            in_service=index != 6,
        )
    pp.create_transformer(
        net, 12, 20, "63 MVA 110/20 kV", index=5, max_loading_percent=100, tap_pos=-1
    )
    pp.create_load(net, 21, 40, 8)
    pp.create_load(net, 12, 30, 5)
    limits = {"min_p_mw": 0, "max_p_mw": 100, "min_q_mvar": -60, "max_q_mvar": 60}
    pp.create_poly_cost(net, pp.create_ext_grid(net, 7, 1.03, **limits), "ext_grid", 10)
    pp.create_poly_cost(
        net, pp.create_gen(net, 3, 10, index=8, controllable=True, **limits), "gen", 50
    )
    small = {"min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_poly_cost(net, pp.create_sgen(net, 21, 1, controllable=True, **small), "sgen", 1)
    return net


def test_pandapowers_power_flow_reproduces_an_applied_plan(net):
    result = otskit.solve(net, jobs=1)
    assert [(o.element, o.index, o.from_bus, o.to_bus) for o in result.openings] == [
        ("line", 4, 7, 3)
    ]
    switched = otskit.apply_plan(net, result)
    assert (net.line.in_service[4], switched.line.in_service[4]) == (True, False)
    pp.runpp(switched, numba=False)
    solved = switched.res_bus.loc[result.bus.id]
    assert solved.vm_pu.tolist() == pytest.approx(result.bus.vm, abs=1e-6)
    assert solved.va_degree.tolist() == pytest.approx(result.bus.va_deg, abs=1e-4)
    assert switched.res_ext_grid.p_mw[0] == pytest.approx(result.gen.p_mw[0], abs=1e-3)
    flow = np.hypot(switched.res_trafo.p_hv_mw[5], switched.res_trafo.q_hv_mvar[5])
    assert result.branch.loading[-1] == pytest.approx(flow / 63, abs=1e-3)


def test_its_json_file_gives_pandapowers_own_optimum(net, tmp_path):
    net.line["max_i_ka"] = 1.0  # it limits current where otskit limits power
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runopp(net, numba=False, init="pf")
    assert cli_json("opf", tmp_path / "net.json")["cost"] == pytest.approx(net.res_cost, rel=1e-4)


def test_an_element_that_is_not_modelled_is_refused_by_name(net):
    pp.create_dcline(net, 7, 12, 5, 1, 0, 1, 1)
    with pytest.raises(otskit.InputError, match="--ignore dcline"):
        otskit.load_case(net)
    assert len(otskit.load_case(net, ignore=["dcline"]).network.buses) == 4
