"""Time ``bound`` on events that a function decides, beside the function alone and beside MBNpy.

    python benchmarks/events.py [--att FOLDER] [--peers]

FOLDER holds TEAVAR's ATT network (topology.txt and demand.txt). Without it, the tunnels run on the Topology Zoo's
AttMpls with gravity traffic. The tables are Markdown.
"""

import argparse
import statistics
import time
from itertools import islice

import networkx as nx
import numpy as np
from search import show

import workbench as wb
from workbench.display import interval

TUNNELS = 4
REPEATS = 3


def weighted_failures(parts=60, p=0.01):
    weights = np.random.default_rng(0).uniform(1, 20, parts)
    return wb.Event(lambda x: x @ weights > 40, p=[p] * parts, vectorized=True, name=f"weights of {parts} parts")


def tunnels(network):
    """Each pair splits its traffic equally over those of its shortest paths that are up. The intact MLU is 0.4."""
    tails = network.ends.ravel().tolist()
    graph = nx.DiGraph()
    for arc in np.flatnonzero(network.capacity.ravel()):
        graph.add_edge(tails[arc], tails[arc ^ 1], arc=arc)
    pairs = np.argwhere(network.demand).tolist()
    uses = np.zeros((len(pairs), TUNNELS, len(tails)))
    for number, pair in enumerate(pairs):
        for tunnel, path in enumerate(islice(nx.shortest_simple_paths(graph, *pair), TUNNELS)):
            uses[number, tunnel, [graph.edges[hop]["arc"] for hop in nx.utils.pairwise(path)]] = 1
    by_tunnel = uses.reshape(-1, len(tails))
    exists = uses.any(axis=2)
    demand = network.demand[network.demand > 0]

    def mlu(x):
        capacity = network.surviving_capacity(x).reshape(len(x), -1)
        is_up = ((capacity == 0) @ by_tunnel.T == 0).reshape(len(x), -1, TUNNELS) & exists
        up = is_up.sum(axis=2)
        load = (is_up * (demand / np.maximum(up, 1))[:, :, None]).reshape(len(x), -1) @ by_tunnel
        return np.where(up.all(axis=1), (load / np.where(capacity > 0, capacity, 1)).max(axis=1), np.inf)

    limit = mlu(network.scenario()[None])[0] / 0.4
    return wb.Event(lambda x: mlu(x) > limit, like=network, vectorized=True, name=f"tunnels on {network.name}")


def disconnected(network):
    def is_apart(x):
        graph = nx.empty_graph(len(network.nodes))
        graph.add_edges_from(network.ends[x == 0].tolist())
        return not nx.is_connected(graph)

    return wb.Event(is_apart, like=network, name=f"{network.name} falls apart")


def timed(event):
    """The median seconds of ``bound``, those of them inside the function, and the result."""
    inside = []

    def watched(x):
        start = time.perf_counter()
        answer = event.test(x)
        inside[-1] += time.perf_counter() - start
        return answer

    twin = wb.Event(watched, p=event.part_p, vectorized=event.vectorized)
    seconds = []
    for _ in range(REPEATS):
        inside.append(0.0)
        start = time.perf_counter()
        result = wb.bound(twin, progress=False)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), statistics.median(inside), result


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--att", metavar="FOLDER")
    parser.add_argument("--peers", action="store_true", help="also run MBNpy, with the same function and time")
    options = parser.parse_args()
    recipe = {"p": 0.001, "merge": True}
    if options.att:
        att = wb.load_network(options.att, **recipe)
    else:
        att = wb.load_network("AttMpls", "gravity", capacity=100, **recipe)
    geant = wb.load_network("Geant2012", "gravity", capacity=100, prune=True, **recipe)
    wb.bound(weighted_failures(5))

    rows = []
    others = []
    for event in weighted_failures(), tunnels(att), disconnected(geant):
        seconds, inside, result = timed(event)
        ours = interval(result.lower, result.upper)
        rows.append([event.name, f"{seconds:.3g}", f"{inside:.3g}", f"{result.solves:,}", ours])
        if options.peers:
            import peers

            runs = [peers.on_event(event, cap) for cap in (seconds, 10.0)]
            others.append([event.name, f"{seconds:.2g}", ours, *(interval(*bounds) for bounds in runs)])
    show("Events to 1%", ["event", "`bound`, s", "in the function, s", "scenarios", "certified"], *rows)
    if options.peers:
        show("Beside MBNpy", ["event", "seconds", "`bound`", "MBNpy in the same time", "MBNpy in 10 s"], *others)


if __name__ == "__main__":
    main()
