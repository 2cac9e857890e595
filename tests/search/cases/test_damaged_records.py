"""Arrays from a saved file are checked before any search uses them."""

import numpy as np
import pytest
from oracles import build

import workbench as wb
from workbench.search.engines import engine_for

RING = build([(0, 1), (1, 2), (2, 0)], 10, routing="ecmp")
MATRICES = wb.Mixture([RING.replace(demand_scale=scale) for scale in range(1, 9)])
OPTIMAL = MATRICES.replace(routing="optimal")
ROUTERS = RING.replace(routing="optimal", router_p=0.1)


@pytest.mark.parametrize(
    "problem, path, damage",
    [
        (RING, ["states"], lambda statuses: statuses + 4),
        (RING, ["states"], lambda statuses: statuses[:, 1:]),
        (RING, ["account"], lambda measures: measures[1:]),
        (RING, ["account"], lambda measures: measures * np.nan),
        (RING, ["totals", 0], lambda involving: involving[1:]),
        (MATRICES, ["totals", 3], lambda by_case: by_case[1:]),
        (OPTIMAL, ["ranges"], lambda ranges: ranges + 1),
        (OPTIMAL, ["ranges"], lambda ranges: ranges[:, ::-1]),
        (OPTIMAL, ["states"], lambda states: states + 7),
        (OPTIMAL, ["groups"], lambda groups: groups + 1000),
        (OPTIMAL, ["members"], lambda members: members[:, 1:]),
        (OPTIMAL, ["vectors"], lambda vectors: vectors - 1),
        (OPTIMAL, ["worst"], lambda worst: worst + 9),
        (OPTIMAL, ["risks"], lambda risks: -1 - risks),
        (wb.Mixture([RING, ROUTERS]), ["listing", "twins"], lambda twins: twins + 1),
        (ROUTERS, ["listing", "weights"], lambda weights: -weights),
        (ROUTERS, ["listing", "tails", -1, 2], lambda free: np.append(free, 7)),
    ],
)
def test_a_damaged_array_is_refused(problem, path, damage):
    record = wb.bound(problem, reuse=False)._certificates.record()
    engine_for(problem).restore(problem, record, ())
    *outer, last = path
    holder = record
    for key in outer:
        holder = holder[key]
    holder[last] = damage(holder[last])
    with pytest.raises(ValueError, match=r"do not fit|out of range"):
        engine_for(problem).restore(problem, record, ())
