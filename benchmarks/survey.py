"""The hard cases, connectivity, and all of TopoHub. ``search.py`` runs them, and each yields the rows of a table."""

import math
import multiprocessing
import statistics
import sys
import time

import networkx as nx

import workbench as wb
from workbench.display import interval, round_up
from workbench.formats.catalog import topohub_keys

SURVEYED = 0.001, 0.01
SECONDS = 1, 5
TRAVERSALS, GRAPHILLION_CAP = ("greedy", "bfs"), 5  # either order of the links can take it hours


def bound(network, cap):
    start = time.perf_counter()
    result = wb.bound(network, time_limit=cap, reuse=False, progress=False)
    return time.perf_counter() - start, result


def gap(result):
    return f"{float(round_up(100 * result.gap, 2)):g}%" if result.gap < 10 else "wide"


def hard_cases(load, cases, cap):
    yield "network", "p", "links", "seconds", "first lower bound, s", "certified", "gap", "boxes"
    for source, p in cases:
        network = load(source).replace(p=p)
        seconds, result = bound(network, cap)
        first = result.history.query("lower > 0").seconds.min()
        cells = f"{seconds:.3g}", f"{first:.2g}", interval(result.lower, result.upper), gap(result), f"{result.boxes:,}"
        yield network.name, p, len(network.ends), *cells


def graphillion(edges, p, traversal):
    from graphillion import GraphSet

    start = time.perf_counter()
    GraphSet.set_universe(edges, traversal=traversal)
    joined = GraphSet.reliability(dict.fromkeys(edges, 1 - p), sorted({node for edge in edges for node in edge}))
    return time.perf_counter() - start, 1 - joined


def best_of_graphillion(edges, p):
    runs = [(math.inf, math.nan)]
    for traversal in TRAVERSALS:
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # leaving it ends a run that is over its time
            pool.apply(math.exp, [0])
            try:
                runs.append(pool.apply_async(graphillion, (edges, p, traversal)).get(GRAPHILLION_CAP))
            except multiprocessing.TimeoutError:
                continue
            except ImportError:
                return "needs the extra `peers`", "-"
    seconds, value = min(runs)
    return (f"{seconds:.2g}", f"{value:.7g}") if seconds < math.inf else (f"not in {GRAPHILLION_CAP}", "-")


def connectivity(load, cap, repeats, p=0.01):
    graphs = {name: nx.Graph(load(name).ends.tolist()) for name in ("germany50", "tata")}
    graphs |= {f"{side} × {side} grid": nx.grid_2d_graph(side, side) for side in (10, 20)}
    yield "graph", "links", "`bound`, s", "certified", "Graphillion, s", "its value"
    for name, graph in graphs.items():
        graph = nx.convert_node_labels_to_integers(graph)
        network = wb.load_network(graph, dict.fromkeys(nx.path_graph(len(graph)).edges, 1), capacity=1e6, p=p)
        runs = [bound(network, cap) for _ in range(repeats)]
        seconds, result = statistics.median(seconds for seconds, _ in runs), runs[0][1]
        cells = f"{seconds:.2g}", interval(result.lower, result.upper, 7), *best_of_graphillion(list(graph.edges), p)
        yield name, len(network.ends), *cells


def meshed_networks(load):
    networks = []
    for key in topohub_keys():
        try:
            networks.append(load(key))
        except wb.InputError as refusal:  # pruning leaves nothing of a tree
            print(f"left out: {key}: {refusal}", file=sys.stderr)
    return networks


def topohub(load, cap):
    networks = meshed_networks(load)
    yield "p", "networks", *(f"within {seconds:g} s" for seconds in (*SECONDS, cap)), "the rest, with their gaps"
    for p in SURVEYED:
        runs = [bound(network.replace(p=p), cap) for network in networks]
        closed = [seconds for seconds, result in runs if result.converged]
        rest = ", ".join(f"{result.problem.name} ({gap(result)})" for _, result in runs if not result.converged)
        yield p, len(runs), *(sum(seconds <= most for seconds in closed) for most in SECONDS), len(closed), rest
