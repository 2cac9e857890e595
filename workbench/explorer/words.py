"""A pair of bounds, and a scenario, in the words of a capacity planner."""

import math
from typing import Any

from workbench.display import escape, round_down, round_up
from workbench.networks.model import Network
from workbench.search.results import Bounds

FIRST_SEARCH = "Searching… (the first search after installing also compiles, for up to half a minute)"
COMPARING = "Computing the paper's bounds…"
PREVIEW = "This plot follows when the search ends, and the maps are then drawn again."
STOPPED = "Stopped before every curve was computed."

_MINUTES_A_YEAR = 365 * 24 * 60


def answer(network: Network, lower: float, upper: float) -> str:
    """HTML for the interval, the availability in nines and the minutes a year, each rounded outward."""
    if upper == 0 or lower == 1:
        availability = "0%" if upper else "100%"
    elif lower == 0:
        availability = f"at least {round_down(_nines(upper), 3)} nines"
    else:
        availability = f"{_span(_nines(upper), _nines(lower))} nines"
    minutes = _span(lower * _MINUTES_A_YEAR, upper * _MINUTES_A_YEAR)
    return (
        f'<div class="wb-headline">{escape(network.name)} is overloaded with probability between '
        f'<b class="wb-lower">{round_down(lower)}</b> and <b class="wb-upper">{round_up(upper)}</b></div>'
        f"<div>Its availability is <b>{availability}</b>, which is <b>{minutes} minutes</b> of overload a year.</div>"
    )


def notes(network: Network, p: float | None) -> str:
    lines = [*([] if p is None else [f"p: the slider's {p:g} replaces the network's own"]), *network.notes]
    return "Notes: " + " · ".join(map(escape, lines)) if lines else ""


def verdict(result: Bounds, seconds: float) -> str:
    state = "Certified, and converged" if result.converged else "Certified, but <b>not converged</b>"
    return f"{state}: {escape(result.reason)} ({seconds:.2f} s)."


def scenario_line(network: Network, scenario: Any) -> str:
    """Plain text for a row of ``Bounds.scenarios``."""
    return f"{scenario.probability:.3g} · {_failures(network, scenario)}"


def scenario_effect(network: Network, scenario: Any) -> str:
    effect = "A demand is cut off."
    if scenario.bottleneck:
        saturated = escape(", ".join(scenario.bottleneck))
        effect = f"<b>Saturated:</b> {saturated}. The MLU is at least {round_down(scenario.mlu_at_least)}."
    return f"<div><b>Failed:</b> {escape(_failures(network, scenario))}.</div><div>{effect}</div>"


def _failures(network: Network, scenario: Any) -> str:
    sizes = dict(zip(network.part_names, network.part_sizes, strict=True))
    parts = [
        name if count == sizes[name] else f"{name} ({count}/{sizes[name]})" for name, count in scenario.failed.items()
    ]
    return ", ".join(parts) or "nothing"


def _span(low: float, high: float) -> str:
    first = round_down(low, 3) if low < 100 else f"{math.floor(low):,}"
    last = round_up(high, 3) if high < 100 else f"{math.ceil(high):,}"
    return first if first == last else f"{first} to {last}"


def _nines(probability: float) -> float:
    return abs(math.log10(probability))
