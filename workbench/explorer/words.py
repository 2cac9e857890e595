"""A pair of bounds, and a scenario, in the words of a capacity planner. All is HTML unless it says otherwise."""

import math
from collections import defaultdict
from typing import Any, cast

from workbench.display import availability, escape, listed, round_down, round_up
from workbench.explorer.settings import Changes, only_networks
from workbench.problems import Mixture, Problem, assumptions, caveats
from workbench.search.results import Bounds, Estimate

SEARCHING = "Searching…"
FIRST_SEARCH = "Searching… (the first search after installing also compiles, for up to half a minute)"
COMPARING = "Computing the paper's bounds…"
PREVIEW = "This plot follows when the search ends, and the maps are then drawn again."
STOPPED = "Stopped before every curve was computed."
NO_SCENARIO = "No scenario is proven to pass the threshold."

_WARNING = "background:#FFE9B8;color:#000;border-radius:3px;padding:0 5px;font-size:13px;display:inline-block"
_MOST_NOTES = 12  # a mixture may have some for each case
_FEWEST_DIGITS = 4
_MOST_DIGITS = 6
_CONTROL_LABELS = {"demand_scale": "demand ×", "router_p": "router p ="}


def answer(
    problem: Problem, lower: float, upper: float, changes: Changes, result: Bounds | None, sampled: Estimate | None
) -> str:
    """The interval, rounded outward, with what it rests on. ``result`` is None while the search runs."""
    lines = [_headline(problem, lower, upper)]
    if changes != Changes():
        lines.append(f'<span class="wb-changes">Set here: {escape(_changes(changes))}.</span>')
    if only_networks(problem):
        lines.append(f"Availability: <b>{availability(lower, upper)}</b>.")
        if result is not None and problem.kind != "mixture" and {} in list(result.scenarios["failed"]):
            lines.append("<b>It is overloaded even with nothing failed.</b>")
    if sampled is not None:
        low = round_down(max(sampled.lower, lower))
        high = round_up(min(sampled.upper, upper))
        lines.append(
            f'<span class="wb-sampled">Sampling puts it between <b>{low}</b> and <b>{high}</b>: '
            f"not certified, but with {100 * (1 - sampled.delta):g}% confidence.</span>"
        )
        if not sampled.converged and math.isfinite(sampled.standard_error):
            lines.append(
                f'<span class="wb-sampled">Its best guess is <b>{sampled.estimate:.3g}</b>, with a standard error '
                f"of {sampled.standard_error:.2g}: a guide, with no guarantee.</span>"
            )
    for assumption in assumptions(problem):
        if assumption not in caveats(problem):  # those are in the headline
            lines.append(f"This {escape(assumption)}.")
    return "".join(f"<div>{line}</div>" for line in lines)


def _headline(problem: Problem, lower: float, upper: float) -> str:
    digits = _digits_to_tell_apart(lower, upper)
    headline = (
        f'<span class="wb-headline">{escape(_event(problem))} with probability between '
        f'<b class="wb-lower">{round_down(lower, digits)}</b> and <b class="wb-upper">{round_up(upper, digits)}</b>'
        "</span>"
    )
    for caveat in caveats(problem):
        headline += f' <span class="wb-caveat" style="{_WARNING}">{escape(caveat)}</span>'
    return headline


def _digits_to_tell_apart(lower: float, upper: float) -> int:
    """Enough digits that rounding outward does not widen a narrow interval much."""
    if not 0 < lower < upper < 2 * lower:
        return _FEWEST_DIGITS
    gap = (upper - lower) / lower
    needed = math.ceil(1 - math.log10(gap))
    return min(max(needed, _FEWEST_DIGITS), _MOST_DIGITS)


def _event(problem: Problem) -> str:
    """Plain text, such as "plant has an optimal value above 1.5"."""
    if only_networks(problem):
        return f"{problem.name} is overloaded"
    if problem._has_function:
        return f"{problem.name} happens"
    if not problem.routings:
        programs: Any = problem.leaves
        limits = {(program.maximize, program.threshold) for program in programs}
        if len(limits) == 1:
            maximize, threshold = limits.pop()
            side = "below" if maximize else "above"
            return f"{problem.name} has an optimal value {side} {threshold:.12g}"
    return f"{problem.name} passes its threshold"


def _changes(changes: Changes) -> str:
    """Plain text, such as "p = 0.01, demand × 2". A still has no controls, so the answer must say this itself."""
    phrases = []
    for name, value in changes.to_all_parts().items():
        label = _CONTROL_LABELS.get(name, f"{name} =")
        phrases.append(f"{label} {value}" if isinstance(value, str) else f"{label} {value:.12g}")
    phrases += [f"p of {part} = {p:.12g}" for part, p in changes.p_by_part.items()]
    phrases += [f"p of router {node} = {p:.12g}" for node, p in changes.p_by_router.items()]
    return ", ".join(phrases)


def notes(problem: Problem, slider_p: float | None) -> str:
    lines = list(problem.notes)
    if slider_p is not None:
        lines.insert(0, f"p: the slider's {slider_p:g} replaces the problem's own")
    if not lines:
        return ""
    if len(lines) > _MOST_NOTES:
        lines[_MOST_NOTES:] = [f"and {len(lines) - _MOST_NOTES} more, in result.problem.notes"]
    return "Notes: " + " · ".join(map(escape, lines))


def outcome(result: Bounds, seconds: float) -> str:
    """How the search ended."""
    opening = "Certified, and converged" if result.converged else "Certified, but <b>not converged</b>"
    return f"{opening}: {escape(result.reason)} ({seconds:.2f} s)."


def case_of(problem: Problem, scenario: Any) -> Any:
    """The network or program in which a row of ``Bounds.scenarios`` happens."""
    if problem.kind != "mixture":
        return problem
    return _leaves_by_label(cast(Mixture, problem))[scenario.case]


def _leaves_by_label(mixture: Mixture) -> dict[str, Problem]:
    """Under the labels that ``Bounds.scenarios`` gives them, such as "busy, day" in a mixture of mixtures."""
    leaves: dict[str, Problem] = {}
    for label, case in zip(mixture.labels, mixture.cases, strict=True):
        if case.kind == "mixture":
            for inner_label, leaf in _leaves_by_label(cast(Mixture, case)).items():
                leaves.setdefault(f"{label}, {inner_label}", leaf)
        else:
            leaves.setdefault(label, case)
    return leaves


def scenario_line(problem: Problem, scenario: Any) -> str:
    """Plain text for a row of ``Bounds.scenarios``, such as "Probability 0.899: nothing fails"."""
    where = f" in case {scenario.case}" if problem.kind == "mixture" else ""
    what = f"failure of {_failures(problem, scenario)}" if scenario.failed else "nothing fails"
    return f"Probability {scenario.probability:.3g}{where}: {what}"


def scenario_effect(problem: Problem, scenario: Any) -> str:
    """What fails in a row of ``Bounds.scenarios``, and what follows from it."""
    cause = f"<b>Failed:</b> {escape(_failures(problem, scenario))}." if scenario.failed else "Nothing has failed."
    case = case_of(problem, scenario)
    if case.kind == "event":
        effect = "The function says that this is in the event."
    else:
        effect = _effect_on_network(scenario) if case.routings else _effect_on_program(case, scenario)
    return f"<div>{cause}</div><div>{effect}</div>"


def _effect_on_network(scenario: Any) -> str:
    if not scenario.bottleneck:
        return "A demand is cut off."
    effect = f"<b>Saturated:</b> {escape(listed(scenario.bottleneck))}."
    if scenario.mlu_at_least is not None and scenario.mlu_at_least > 0:
        effect += f" The busiest link carries at least {round_down(100 * scenario.mlu_at_least)}% of its capacity."
    return effect


def _effect_on_program(program: Any, scenario: Any) -> str:
    value = program.value([scenario.failed.get(name, 0) for name in program.part_names])
    value_if_infeasible = -math.inf if program.maximize else math.inf
    if value == value_if_infeasible:
        return "Then it is infeasible."
    return f"Then the optimal value is {value:z.6g}."


def _failures(problem: Problem, scenario: Any) -> str:
    """Plain text, such as "all of A-B; 1 of 2 sub-links on C-D and on E-F"."""
    case = case_of(problem, scenario)
    sizes = dict(zip(case.part_names, case.part_sizes, strict=True))
    parts_by_extent = defaultdict(list)
    for name, count in scenario.failed.items():
        if sizes[name] == 1:
            parts_by_extent[""].append(name if count == 1 else f"{name} (x = {count:g})")
        elif count == sizes[name]:
            parts_by_extent["all of "].append(name)
        else:
            parts_by_extent[f"{count} of {sizes[name]} sub-links "].append(f"on {name}")
    return "; ".join(extent + listed(names) for extent, names in parts_by_extent.items())
