"""An upper bound on the worst MLU under b failures, by the first level of RLT on the dual of Slack-MLU.

That dual has a distance v_it from each node to each other. The virtual capacities tie each arc's length to the distance
between its ends, so with demands d and capacities c,

    MLU(x) = max  sum d_it v_it
    s.t.  sum over arcs e = (i, j) of c_e (1 - x_e) v_ij <= 1,
          v_it <= v_ij + v_jt  for each arc (i, j) and node t,     v >= 0.

Maximising over x too makes it bilinear. The reformulation-linearisation technique (RLT) multiplies the inequalities on
v by each x_l and each 1 - x_l, multiplies sum(x) = b by each v, and gives every product a variable of its own. That
relaxes the maximum, so it bounds the MLU from above.

The sub-links of a link share their products. A risk group g enters by (1 - x_e)(1 - x_g) >= max(0, 1 - x_e - x_g).
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError, whole
from workbench.formulations.formulation import Formulation
from workbench.formulations.ingredients.arcs import Arcs, takes_down
from workbench.formulations.ingredients.checks import plain
from workbench.networks.model import Network

MAX_ROWS = 500_000


def worst_case_mlu(network: Network, budget: int) -> Formulation:
    """The first-level RLT bound on the MLU under any b = ``budget`` failures. It is exact for one failure.

    Column l of ``vx`` stands for v x_l, that of ``vw`` for v (1 - x_l), and ``alive`` for (1 - x_e) v_ij. With n_l the
    number of sub-links of part l, and Tv >= 0 for the triangle inequalities v_it <= v_ij + v_jt::

        max sum d_it v_it
        capacity:              sum_e c_e alive_e <= 1
        alive:                 alive_e >= v_ij - (the sum of vx_ij,l over the parts l that take e = (i, j) down)
        products:              vx_l + vw_l = v              for each part l
        budget:                sum_l n_l vx_l = b v
        triangles if failed:   T vx_l >= 0                  for each part l
        triangles if working:  T vw_l >= 0                  for each part l
                               v, vx, vw, alive >= 0

    It is unbounded if it cannot rule out that b failures cut a demand off.

    Parameters
    ----------
    network : Network
        Under optimal routing, with no router that can fail.
    budget : int
        The number of failures, of sub-links and risk groups.

    Returns
    -------
    Formulation
        ``v`` has an entry for each ordered pair of different nodes, row by row as in ``network.demand``. ``vx`` and
        ``vw`` are (pairs, parts), and ``alive`` is (arcs,). All are in the reciprocal of the network's unit.

    Examples
    --------
    >>> import workbench as wb
    >>> triangle = wb.Network(("a", "b", "c"), [(0, 1), (1, 2), (2, 0)], 10.0, 1, 0.01, [[0, 8, 0], [0] * 3, [0] * 3])
    >>> round(float(wb.formulations.worst_case_mlu(triangle, 1).problem.solve("HIGHS")), 6)
    0.8
    """
    plain(network, "the worst case by RLT")
    n = network.part_sizes
    b = min(whole(budget, "budget"), int(n.sum()))
    check_rows(network, budget)
    c = network.capacity.ravel()
    d = network.demand[~np.eye(len(network.nodes), dtype=bool)]
    length, T = _lengths_and_triangles(network)

    v = cp.Variable(len(d), name="v", nonneg=True)
    vx = cp.Variable((len(d), len(n)), name="vx", nonneg=True)
    vw = cp.Variable((len(d), len(n)), name="vw", nonneg=True)
    alive = cp.Variable(len(c), name="alive", nonneg=True)
    constraints = {
        "capacity": c @ alive <= 1,
        "alive": alive >= length @ v - cp.sum(cp.multiply(takes_down(network), length @ vx), axis=1),
        "products": vx + vw == v[:, None],
        "budget": vx @ n == b * v,
        "triangles if failed": T @ vx >= 0,
        "triangles if working": T @ vw >= 0,
    }
    return Formulation("RLT for the worst MLU", network, cp.Maximize(d @ v), [v, vx, vw, alive], constraints)


def _lengths_and_triangles(network: Network) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Two matrices that multiply v. The first gives each arc's length v_ij, and the second each v_ij + v_jt - v_it."""
    arcs = Arcs(network)
    nodes = len(network.nodes)
    different = ~np.eye(nodes, dtype=bool).ravel()
    entries = sparse.eye_array(nodes * nodes, format="csr")[:, different]

    def distance(start: np.ndarray, end: np.ndarray) -> sparse.csr_array:
        """The rows that pick these distances out of v. That from a node to itself is 0."""
        return entries[start * nodes + end]

    live = np.flatnonzero(network.capacity.ravel())
    i = np.repeat(arcs.tail[live], nodes)
    j = np.repeat(arcs.head[live], nodes)
    t = np.tile(np.arange(nodes), len(live))
    return distance(arcs.tail, arcs.head), distance(i, j) + distance(j, t) - distance(i, t)


def count_rows(network: Network) -> int:
    """The number of triangle inequalities, which are nearly all the rows."""
    return 2 * int(np.count_nonzero(network.capacity)) * len(network.nodes) * len(network.part_sizes)


def check_rows(network: Network, budget: int) -> None:
    size = count_rows(network)
    if size > MAX_ROWS:
        raise InputError(f"RLT for {budget} failures of {network.name} has {size:,} rows; the limit is {MAX_ROWS:,}")
