"""One small use of each engine and solver, against answers that are known."""

import math

import cvxpy as cp

import workbench as wb
from workbench.clock import Deadline
from workbench.networks.routing.graph import prepare
from workbench.networks.routing.router import Router

abilene = wb.load_network("abilene")
result = wb.bound(abilene)
assert result.lower <= 1.10913e-3 <= result.upper, result
assert math.isclose(wb.mlu(abilene).value, 0.41, rel_tol=1e-6)
assert wb.bound(abilene.replace(routing="ecmp")).upper >= result.lower
assert wb.study.pipeline(abilene, 2).upper >= result.lower
wb.explore(abilene)

# The exact LP, which few searches need.
router = Router(*prepare(abilene.ends, abilene.demand), abilene.capacity.ravel(), Deadline(0).stop)
start, _ = router.shortest_paths(1 / router.intact)
assert list(router.exact.rounds(router.intact / abilene.demand.sum(), start, Deadline(60)))

x, y = cp.Parameter(3), cp.Variable(3)
for cost in cp.sum(y), cp.sum_squares(y):
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(cost), [y >= x]), x, p=0.1, threshold=1.5)
    result = wb.bound(program)
    assert result.converged and result.lower <= 0.028 <= result.upper, result
    assert math.isclose(wb.programs.affine_policy(program).value, 3, rel_tol=1e-5)
