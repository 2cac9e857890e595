import math
import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from oracles import build

import workbench as wb
from workbench.networks.model import RiskGroup

RING = build(
    [(0, 1), (1, 2), (2, 0)], 10, risk_groups=[RiskGroup("duct", (0, 2), 1e-3)], invented=("capacities", "traffic")
)


def test_a_capacity_changes_by_name_or_by_direction_and_the_traffic_stays():
    changed = RING.replace(capacity={"n0-n1": 400, ("n2", "n1"): (1, 2), "n0-n2": (3, 4)}, routing="ECMP")
    assert changed.capacity.tolist() == [[400, 400], [2, 1], [4, 3]] and changed.routing == "ecmp"
    assert (changed.demand == RING.demand).all() and changed.invented == ("traffic", "capacities")
    assert RING.replace(capacity=[1, 2, 3]).capacity[:, 1].tolist() == [1, 2, 3]
    assert RING.replace(capacity=50).invented == ("traffic",) and RING.replace(
        capacity=50
    ).utilization == pytest.approx(0.2)


def test_a_link_is_added_and_removed():
    grown = RING.with_link("n1", "n0", capacity=(5, 7), p=0.2, sublinks=2)
    assert grown.link_names[-1] == "n1-n0" and grown.capacity[-1].tolist() == [5, 7] and grown.part_p[3] == 0.2
    assert wb.bound(grown.without_link(3), reuse=False).upper == wb.bound(RING, reuse=False).upper
    line = RING.without_link("n0-n1")
    assert line.link_names == ("n1-n2", "n2-n0") and line.risk_groups[0].links == (1,)
    assert wb.bound(line, epsilon=1e-9).lower == pytest.approx(1 - 0.99**2 * 0.999)


def test_the_traffic_is_replaced_by_position_by_label_or_by_pair():
    matrix = np.array([[0.0, 1, 2], [3, 0, 4], [5, 6, 0]])
    changed = RING.replace(demand=matrix, demand_scale=2)
    assert (changed.demand == 2 * matrix).all() and changed.invented == ("capacities",) and matrix.flags.writeable
    frame = pd.DataFrame(matrix, RING.nodes, RING.nodes).iloc[[2, 0, 1], [1, 0, 2]]
    assert (RING.replace(demand=frame).demand == matrix).all()
    assert (RING.replace(demand=pd.DataFrame(matrix)).demand == matrix).all()
    amended = RING.replace(demand={("n2", "n0"): 7})
    assert np.argwhere(amended.demand != RING.demand).tolist() == [[2, 0]] and "traffic" in amended.invented


def test_p_scale_is_a_factor_on_every_part_of_any_problem():
    network = RING.replace(router_p={"n1": 0.02})
    assert network.replace(p_scale=3).part_p == pytest.approx(3 * network.part_p)
    assert network.replace(p=0.1, p_scale=2).p.tolist() == [0.2] * 3
    program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=[{0.5: 0.2, 1: 0.1}, 0.3], threshold=3)
    both = wb.Mixture([network, program]).replace(p_scale=2)
    assert both.cases[0].router_p[1] == 0.04 and both.cases[1].states.p.tolist() == [0.4, 0.2, 0.6]
    with pytest.raises(wb.InputError, match=r"x\[0\] from 0.3 past 1"):
        program.replace(p_scale=4)


def test_a_mixture_has_the_changes_of_a_network():
    week = wb.Mixture({"day": RING, "night": RING.replace(demand_scale=0.5)}, [2, 1])
    changed = week.with_link("n0", "n1", capacity=5, p=0.2).without_link("n1-n2")
    assert changed.labels == week.labels and changed.weights == pytest.approx(week.weights)
    for case, old in zip(changed.cases, week.cases, strict=True):
        assert case.link_names == ("n0-n1", "n2-n0", "n0-n1 #2") and (case.demand == old.demand).all()
    with pytest.raises(wb.InputError, match="holds a TwoStageProgram"):
        wb.Mixture([RING, RING.to_program()]).without_link(0)


def test_routers_are_parts_that_can_be_changed():
    network = RING.replace(router_p={"n2": 0.1})
    assert network.part_names[-2:] == ("duct", "router n2") and network.replace(p=0.5).router_p[2] == 0.1
    assert network.replace(p={"router n2": 0.3}).router_p.tolist() == [0, 0, 0.3]


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda: RING.replace(metric={"n0-n1": -1}), "metric of link n0-n1"),
        (lambda: RING.replace(demand=1.0), "shape"),
        (lambda: RING.replace(demand=np.ones((3, 3))), "demand to itself"),
        (lambda: RING.replace(demand={("n0", "n1"): -1}), "demand from n0 to n1"),
        (lambda: RING.replace(demand="demands.csv"), "load_network"),
        (lambda: RING.replace(p_scale=200), "n0-n1 from 0.01 past 1"),
        (lambda: RING.replace(p_scale=-1), "p_scale"),
        (lambda: RING.replace(metric=0), "metric of link n0-n1"),
        (lambda: RING.replace(router_p={"n9": 0.1}), "router is named 'n9'"),
        (lambda: RING.replace(router_p=2), "router_p"),
        (lambda: RING.replace(routing="ospf"), "'optimal' or 'ecmp'"),
        (lambda: RING.replace(capacity={"duct": 1}), "not a link"),
        (lambda: RING.replace(capacity=[1, 2]), "each of the 3 links"),
        (lambda: RING.replace(capacity=math.inf), "capacity of link"),
        (lambda: RING.with_link("n0", "n0", capacity=1, p=0), "itself"),
        (lambda: RING.replace(routing="ecmp", metric=10).with_link("n0", "n1", capacity=1, p=0), "needs a `metric`"),
        (lambda: wb.mlu(RING, ["n1"]), "router_p"),
        (lambda: RING.replace(routing="ecmp").to_program(), "ECMP"),
        (lambda: RING.replace(router_p=0.1).to_program(), "routers"),
    ],
)
def test_a_bad_change_is_refused(change, words):
    with pytest.raises(wb.InputError, match=words):
        change()


@pytest.mark.parametrize("verb", ["bound", "estimate", "headroom", "expected_loss", "plan", "mlu"])
def test_every_result_says_what_was_invented(verb):
    result = getattr(wb, verb)(RING, **{"target": 1e-2} if verb in ("plan", "headroom") else {})
    assert "invented traffic and capacities" in repr(result) and "invented traffic and" in result._repr_html_()


def test_ctrl_c_stops_the_lp_behind_mlu():
    network, before = wb.load_network("tata"), set(threading.enumerate())
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        wb.mlu(network)
    for thread in set(threading.enumerate()) - before:
        thread.join()
    assert np.isfinite(wb.mlu(RING).value)
