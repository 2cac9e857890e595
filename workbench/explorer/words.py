"""A pair of bounds, and a scenario, in the words of a capacity planner."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, cast

from workbench.display import availability, escape, listed, round_down, round_up
from workbench.explorer.settings import leaves, only_networks
from workbench.problems import Mixture, Problem, assumptions, caveat
from workbench.search.results import Bounds, Estimate

FIRST_SEARCH = "Searching… (the first search after installing also compiles, for up to half a minute)"
COMPARING = "Computing the paper's bounds…"
PREVIEW = "This plot follows when the search ends, and the maps are then drawn again."
STOPPED = "Stopped before every curve was computed."
NO_SCENARIO = "No scenario is proven to pass the threshold."

_WARNING = "background:#FFE9B8;color:#000;border-radius:3px;padding:0 5px;font-size:13px;display:inline-block"
_MOST_NOTES = 12  # a mixture may have some for each case


def answer(
    problem: Problem, lower: float, upper: float, result: Bounds | None = None, sampled: Estimate | None = None
) -> str:
    """HTML for the interval, rounded outward, with what it rests on. ``result`` is None while the search runs."""
    digits = min(max(math.ceil(1 - math.log10((upper - lower) / lower)), 4), 6) if 0 < lower < upper < 2 * lower else 4
    warning = caveat(problem) and f' <span class="wb-caveat" style="{_WARNING}">{caveat(problem)}</span>'
    lines = [
        f'<span class="wb-headline">{escape(_event(problem))} with probability between '
        f'<b class="wb-lower">{round_down(lower, digits)}</b> and <b class="wb-upper">{round_up(upper, digits)}</b>'
        f"</span>{warning}"
    ]
    if only_networks(problem):
        lines.append(f"Availability: <b>{availability(lower, upper)}</b>.")
        if result and problem.kind != "mixture" and {} in list(result.scenarios["failed"]):
            lines.append("<b>It is overloaded even with nothing failed.</b>")
    if sampled:
        low, high = round_down(max(sampled.lower, lower)), round_up(min(sampled.upper, upper))
        lines.append(
            f'<span class="wb-sampled">Sampling puts it between <b>{low}</b> and <b>{high}</b>: '
            f"not certified, but with {100 * (1 - sampled.delta):g}% confidence.</span>"
        )
    lines += [f"This {assumption}." for assumption in assumptions(problem) if assumption != caveat(problem)]
    return "".join(f"<div>{line}</div>" for line in lines)


def notes(problem: Problem, p: float | None) -> str:
    lines = [*([] if p is None else [f"p: the slider's {p:g} replaces the problem's own"]), *problem.notes]
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = [f"and {len(lines) - _MOST_NOTES} more, in result.problem.notes"]
    return "Notes: " + " · ".join(map(escape, lines)) if lines else ""


def verdict(result: Bounds, seconds: float) -> str:
    state = "Certified, and converged" if result.converged else "Certified, but <b>not converged</b>"
    return f"{state}: {escape(result.reason)} ({seconds:.2f} s)."


def case_of(problem: Problem, scenario: Any) -> Any:
    """The network or program in which a row of ``Bounds.scenarios`` happens."""
    return next(case for label, case in _labelled(problem) if label == getattr(scenario, "case", None))


def scenario_line(problem: Problem, scenario: Any) -> str:
    """Plain text for a row of ``Bounds.scenarios``."""
    case = f"in case {scenario.case}, " if getattr(scenario, "case", None) else ""
    return f"{scenario.probability:.3g} · {case}{_failures(problem, scenario)}"


def scenario_effect(problem: Problem, scenario: Any) -> str:
    if not (case := case_of(problem, scenario)).routings:
        value = case.value([scenario.failed.get(name, 0) for name in case.part_names])
        infeasible = value == (-math.inf if case.maximize else math.inf)
        effect = "Then it is infeasible." if infeasible else f"Then the optimal value is {value + 0.0:.6g}."
    elif scenario.bottleneck:
        effect = f"<b>Saturated:</b> {escape(listed(scenario.bottleneck))}."
        if (scenario.mlu_at_least or 0) > 0:
            effect += f" The busiest link carries at least {round_down(100 * scenario.mlu_at_least)}% of its capacity."
    else:
        effect = "A demand is cut off."
    return f"<div><b>Failed:</b> {escape(_failures(problem, scenario))}.</div><div>{effect}</div>"


def _labelled(problem: Problem) -> Iterator[tuple[str | None, Problem]]:
    if problem.kind != "mixture":
        yield None, problem
        return
    mixture = cast(Mixture, problem)
    for label, case in zip(mixture.labels, mixture.cases, strict=True):
        yield from ((label if inner is None else f"{label}, {inner}", leaf) for inner, leaf in _labelled(case))


def _event(problem: Problem) -> str:
    if only_networks(problem):
        return f"{problem.name} is overloaded"
    limits = {None if case.routings else (cast(Any, case).maximize, case.threshold) for case in leaves(problem)}
    if len(limits) > 1 or not (limit := limits.pop()):
        return f"{problem.name} passes its threshold"
    return f"{problem.name} has an optimal value {'below' if limit[0] else 'above'} {limit[1]:.12g}"


def _failures(problem: Problem, scenario: Any) -> str:
    """Such as "all of A-B; 1 of 2 sub-links on C-D and on E-F"."""
    if not scenario.failed:
        return "nothing"
    case = case_of(problem, scenario)
    sizes, alike = dict(zip(case.part_names, case.part_sizes, strict=True)), defaultdict(list)
    for name, count in scenario.failed.items():
        if sizes[name] == 1:
            alike[""].append(name if count == 1 else f"{name} (x = {count:g})")
        elif count == sizes[name]:
            alike["all of "].append(name)
        else:
            alike[f"{count} of {sizes[name]} sub-links "].append(f"on {name}")
    return "; ".join(extent + listed(names) for extent, names in alike.items())
