"""Other ways to the same answer. Those that solve scenarios all get the per-destination arc-flow LP and HiGHS."""

import contextlib
import io
import math
import signal
import time
from unittest import mock

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

import workbench as wb
from workbench.networks.flow import incidence, supplies
from workbench.networks.model import TIE


def arc_flow_model(network):
    """max z such that z times the demand fits. The first rows are the arcs' capacities, and the last column is z."""
    supply, arcs = supplies(network), network.ends.size
    within = sparse.hstack([sparse.eye(arcs)] * supply.shape[1] + [sparse.csr_array((arcs, 1))])
    balance = sparse.hstack([sparse.block_diag([incidence(network)] * supply.shape[1]), -supply.T.reshape(-1, 1)])
    matrix = sparse.csr_array(sparse.vstack([within, balance]))
    columns = matrix.shape[1]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
    highs.changeColCost(columns - 1, -1)
    lower = np.concatenate([np.full(arcs, -np.inf), np.zeros(supply.size)])
    upper = np.concatenate([network.capacity.ravel(), np.zeros(supply.size)])
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def cold_solve(network, cap):
    """Seconds for HiGHS, with its default settings, to solve the intact network. Building the model is not counted."""
    highs = arc_flow_model(network)
    highs.setOptionValue("time_limit", float(cap))
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return math.inf
    if not math.isclose(-1 / highs.getObjectiveValue(), network.utilization, rel_tol=1e-2):
        raise ArithmeticError(f"the peers' LP disagrees with the intact MLU of {network.name}")
    return seconds


def branch_and_bound(network, cap):
    """MBNpy's BRC algorithm, helped as far as it can be: a warm-started LP, and minimal rules from its solutions."""
    if network.risk_groups:
        raise NotImplementedError("risk groups")
    highs, arcs, sizes = arc_flow_model(network), network.ends.size, network.sublinks.tolist()
    unit = network.capacity / network.sublinks[:, None]
    names = [f"link {link}" for link in range(len(sizes))]  # a state is the number of sub-links that work
    law = [
        [math.comb(n, k) * (1 - p) ** k * p ** (n - k) for k in range(n + 1)]
        for n, p in zip(sizes, network.p, strict=True)
    ]

    def system(states):
        working = np.array([states[name] for name in names])
        highs.changeRowsBounds(arcs, np.arange(arcs), np.full(arcs, -np.inf), (unit * working[:, None]).ravel())
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0.0, start + cap - time.perf_counter()))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise TimeoutError
        solution = highs.getSolution()
        z = solution.col_value[-1] * network.threshold
        if z * (1 + TIE) >= 1:
            loads = np.reshape(solution.row_value[:arcs], (-1, 2)) / z
            needed = np.minimum(np.ceil((loads / np.maximum(unit, 1e-300)).max(axis=1) - 1e-9), working)
            return z, "s", {name: int(count) for name, count in zip(names, needed, strict=True) if count > 0}
        priced = (np.abs(solution.row_dual[:arcs]) > 1e-12).reshape(-1, 2).any(axis=1) & (working < sizes)
        return z, "f", {names[link]: int(working[link]) for link in np.flatnonzero(priced)}

    import mbnpy.brc  # noqa: F401  (before its time starts)

    start = time.perf_counter()
    probabilities = {name: dict(enumerate(chances)) for name, chances in zip(names, law, strict=True)}
    lower, upper = run_mbnpy(probabilities, system, cap)
    return time.perf_counter() - start, lower, upper


def on_event(event, cap):
    """MBNpy's bounds from an event's function alone. They hold only if no failure ever helps, which it assumes."""
    names = list(event.part_names)

    def system(states):
        x = np.array([1 - states[name] for name in names])
        is_in = event.test(x[None])[0] if event.vectorized else event.test(x)
        return float(is_in), "f" if is_in else "s", None

    return run_mbnpy({name: {0: p, 1: 1 - p} for name, p in zip(names, event.part_p, strict=True)}, system, cap)


def run_mbnpy(probabilities, system, cap):
    """It has no time limit, so it is stopped by an alarm, and its monitor is kept for reading afterwards."""
    from mbnpy import brc

    def out_of_time(*_):
        raise TimeoutError

    monitor, control = brc.init_monitor()
    signal.signal(signal.SIGALRM, out_of_time)
    with mock.patch.object(brc, "init_monitor", lambda: (monitor, control)):
        signal.setitimer(signal.ITIMER_REAL, cap)
        with contextlib.suppress(TimeoutError), contextlib.redirect_stdout(io.StringIO()):
            brc.run(probabilities, system, pf_bnd_wr=0.01, max_rules=np.inf, autosave=0)
        signal.setitimer(signal.ITIMER_REAL, 0)
    return max(monitor["pf_low"], default=0), min(monitor["pf_up"], default=1)


def monte_carlo(network, probability, cap):
    """Projected seconds to +-1% at 95%, from the rate of one compiled cvxpy problem. Intact samples cost nothing."""
    supply, capacity = supplies(network), cp.Parameter(network.ends.size, nonneg=True)
    flow, z = cp.Variable((network.ends.size, supply.shape[1]), nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Maximize(z), [incidence(network) @ flow == z * supply, cp.sum(flow, axis=1) <= capacity])
    damaged = -math.expm1(network.part_sizes @ np.log1p(-network.part_p))
    rng, seconds = np.random.default_rng(0), []
    while len(seconds) < 2 or (sum(seconds) < min(cap, 5) and len(seconds) < 200):
        scenario = rng.binomial(network.part_sizes, network.part_p)
        if not scenario.any():
            scenario[rng.integers(len(scenario))] = 1
        capacity.value = network.surviving_capacity(scenario).ravel()
        start = time.perf_counter()
        problem.solve(solver=cp.HIGHS, warm_start=True, time_limit=float(cap))
        seconds.append(time.perf_counter() - start)
        if problem.status != cp.OPTIMAL:
            raise TimeoutError
    return (1.96 / 0.01) ** 2 * (1 - probability) / probability * damaged * np.mean(seconds[1:])


def g_cut_pipeline(network, cap):
    study = wb.study.pipeline(network, 4, epsilon=0.05, time_limit=cap)
    return study.seconds, study.upper
