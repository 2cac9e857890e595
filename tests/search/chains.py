"""A row of plants, each of which can make its own product and the next. Its probability has a recursion."""

from collections import defaultdict

import cvxpy as cp
import numpy as np

import workbench as wb

CAPACITY = 100
DEMAND = 80


def chain(plants, p, lost, fuses=()):
    """The event is that more than ``lost`` units go unsold, or that all the ``fuses`` blow, which have their own p."""
    x = cp.Parameter(plants + len(fuses))
    own = cp.Variable(plants, nonneg=True)
    passed_on = cp.Variable(plants + 1, nonneg=True)
    sold = own + passed_on[:-1]
    rules = [own + passed_on[1:] <= CAPACITY * (1 - x[:plants]), sold <= DEMAND, passed_on[0] == 0]
    if len(fuses):
        rules.append(cp.sum(x[plants:]) <= len(fuses) - 0.5)
    problem = cp.Problem(cp.Maximize(cp.sum(sold)), rules)
    return wb.TwoStageProgram(problem, x, p=[*[p] * plants, *fuses], threshold=DEMAND * plants - lost)


def chain_probability(plants, p, lost, fuses=()):
    """It is best for each plant to serve its own product first, and to pass on what it has left."""
    law = {(0, 0): 1.0}  # of what the last plant passes on, and the loss so far
    for _ in range(plants):
        after = defaultdict(float)
        for (received, loss), chance in law.items():
            wanted = DEMAND - received
            after[0, loss + wanted] += chance * p
            after[min(CAPACITY - wanted, DEMAND), loss] += chance * (1 - p)
        law = after
    short = sum(chance for (_, loss), chance in law.items() if loss > lost)
    blown = np.prod(fuses) if len(fuses) else 0.0
    return short + (1 - short) * blown
