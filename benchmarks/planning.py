"""Time ``plan``, ``headroom`` and ``expected_loss``.

    python benchmarks/planning.py

Each link can have one more sub-link, at a drawn cost of 10 to 29. Each row is measured in a process of its own.
"""

import numpy as np
import pandas as pd
from search import alone, repeated, show

import workbench as wb
from workbench.display import interval


def one_more_sublink(network, seed=0):
    source, target = np.array(network.nodes)[network.ends].T
    return pd.DataFrame(
        {"source": source, "target": target, "cost": np.random.default_rng(seed).integers(10, 30, len(source))}
    )


def time_plan(name, target, time_limit):
    network = wb.load_network(name)
    target = target or wb.bound(network, progress=False).lower / 10
    options, settings = one_more_sublink(network), {"target": target, "time_limit": time_limit, "progress": False}
    seconds, best, peak = repeated(lambda _: wb.plan(network, options, **settings), 3)
    costs = [f"{cost:g}" for cost in (best.cost, best.cost_at_least, best.greedy_cost)]
    return [
        f"`{name}`",
        f"{target:.3g}",
        f"{seconds:.3g}",
        f"{len(best.chosen)} of {len(options)}",
        *costs,
        f"{peak:.0f}",
    ]


def time_verb(verb, name, settings):
    network = wb.load_network(name)
    getattr(wb, verb)(network, time_limit=0, **settings)
    seconds, found, peak = repeated(lambda _: getattr(wb, verb)(network, progress=False, **settings), 3)
    call = f"`{verb}({name}, {', '.join(f'{key}={value:g}' for key, value in settings.items())})`"
    return [
        call,
        f"{seconds:.3g}" + " (not converged)" * (not found.converged),
        interval(found.lower, found.upper),
        f"{peak:.0f}",
    ]


def main():
    cases = ("abilene", 1e-5, 60), ("geant", 1e-9, 60), ("geant", 1e-12, 60), ("tata", None, 120)
    header = ["network", "Pr[overload] at most", "seconds", "bought", "cost", "proven least cost", "greedy plan", "MB"]
    show("Plans", header, *[alone(time_plan, *case) for case in cases])
    calls = [("headroom", name, {"target": 1e-7}) for name in ("geant", "tata")]
    calls += [("expected_loss", name, {"epsilon": 0.05, "rng": 0}) for name in ("geant", "tata")]
    show("Headroom and loss", ["call", "seconds", "interval", "MB"], *[alone(time_verb, *call) for call in calls])


if __name__ == "__main__":
    main()
