"""How the time to converge grows with the number of links, with p and with epsilon. ``search.py --scaling`` runs it."""

import sys

import pandas as pd

import workbench as wb
from workbench.plots.style import BLUE, GREY, VERMILION, label_decades, legend_above

BY_SIZE = """Abilene Nsfnet polska Sprint nobel-us Ibm Highwinds Xspedius Bics janos-us Geant2012 cost266 BtNorthAmerica
Surfnet zib54 Dfn Uninett2010 germany50 ta2 TataNld""".split()  # noqa: SIM905
P = [1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1]
EPSILON = [1, 0.1, 1e-2, 1e-3, 1e-4, 1e-5]
METHODS = {"bound": (wb.bound, {"reuse": False}, BLUE), "estimate": (wb.estimate, {"rng": 0}, VERMILION)}


def measure(load, cap):
    wb.estimate(load("abilene"), epsilon=0.5)
    series = [("links", "backbones", sorted((len(net.ends), i, net, 0.01) for i, net in enumerate(map(load, BY_SIZE))))]
    for name in "geant", "tata":
        series.append(("p", name, [(p, 0, load(name).replace(p=p), 0.01) for p in P]))
        series.append(("epsilon", name, [(epsilon, 0, load(name), epsilon) for epsilon in EPSILON]))
    for against, label, cases in series:
        for method, (function, options, _) in METHODS.items():
            for value, _, network, epsilon in cases:
                result = function(network, epsilon=epsilon, time_limit=cap, progress=False, **options)
                row = {"against": against, "series": label, "method": method, "value": value, "network": network.name}
                row |= {name: getattr(result, name) for name in ("seconds", "converged", "lower", "upper")}
                print(*row.values(), file=sys.stderr)
                yield row
                if against == "epsilon" and not result.converged:
                    break


def draw(table, cap):
    labels = {"links": "links", "p": "failure probability p", "epsilon": "epsilon"}
    panels = wb.plots.axes(1, 3, sharey=True)
    for ax, (against, label) in zip(panels, labels.items(), strict=True):
        rows = table[table.against == against]
        for (series, method), runs in rows.groupby(["series", "method"]):
            line = {"backbones": "o", "geant": "o-", "tata": "s--"}[series]
            name, color = method if against == "links" else f"{method}, {series}", METHODS[method][2]
            ax.loglog(runs.value, runs.seconds, line, color=color, markersize=4, label=name)
            capped = runs[~runs.converged]
            ax.loglog(capped.value, capped.seconds, line[0], color=color, markersize=5, markerfacecolor="white")
        ax.axhline(cap, color=GREY, zorder=0)
        ax.set_xlabel(label)
        label_decades(ax.xaxis, rows.value.min(), rows.value.max())
        legend_above(ax, 2)
    panels[0].set_xticks([10, 20, 50, 100, 200], ["10", "20", "50", "100", "200"])
    label_decades(panels[0].yaxis, table.seconds.min(), cap)
    panels[0].set_ylabel(f"seconds (hollow: unfinished at {cap:g})")
    return panels[0].figure


def measure_and_draw(load, cap, folder):
    folder.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(measure(load, cap))
    table.round({"seconds": 4}).to_csv(folder / "scaling.csv", index=False)
    draw(table, cap).savefig(folder / "scaling.png", dpi=150)
