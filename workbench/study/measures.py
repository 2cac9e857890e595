"""The pipeline: cover the event F by knapsack sets S_k, and measure them on the slices X_0 to X_b.

    Pr[F] <= sum over j <= b of Pr[X_j and any S_k]  +  Pr[more than b failures]

The counter and the Bernstein bound add up the sets of a slice. Sampling estimates their union, and so removes the
overlap. All three bound Pr[F] from above only. Solving each sample removes the safe scenarios too, and so estimates
Pr[F] itself.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from workbench.clock import Clock
from workbench.counting import KnapsackSet, bernstein, count, karp_luby_madras
from workbench.counting.results import CERTIFIED, UPPER_ONLY, confidence
from workbench.counting.sampler import generator
from workbench.counting.unions import hits_needed, same_dimension, seed_of, sum_up
from workbench.errors import InputError, real, suggestion, whole
from workbench.networks.model import Network
from workbench.study.problems import Checker, more_than, point_p
from workbench.study.protection import g_cuts
from workbench.study.results import Row, Study

COVERS = {"g-cuts": "G-cuts", "affine": "an affine policy", "rlt": "the RLT overestimator"}
MEASURES = {
    "counter": "the counter",
    "bernstein": "the Bernstein bound",
    "sampling": "Karp-Luby-Madras",
    "checked": "Karp-Luby-Madras with each sample solved",
}
MAX_STATES = 2_000_000_000  # over all sets and slices, which is some minutes of counting


def pipeline(
    problem: Any,
    budget: int,
    *,
    cover: str | Iterable[KnapsackSet] | None = None,
    measure: str = "counter",
    epsilon: float = 0.01,
    delta: float = 0.05,
    rng: Any = None,
    max_samples: int = 1_000_000,
    time_limit: float | None = None,
) -> Study:
    """Bound the probability of a network's or a program's event, with a row for each slice up to ``budget`` failures.

    Args:
        cover: ``"g-cuts"`` (the default for a network), ``"affine"`` (for a program), ``"rlt"``, or sets that you
            know to cover the event, such as an earlier result's ``cover``. A cover stays one when p changes.
        measure: ``"counter"``, ``"bernstein"``, ``"sampling"``, or ``"checked"`` to solve each sample too.
        epsilon: The relative accuracy of each count, or of each slice's estimate.
        delta: The chance that any of the sampled rows is wrong.
        max_samples: For each slice. If they run out, the result is not ``converged``, and its bounds still hold.
        time_limit: Seconds for finding the cover. If they run out, the RLT cover (default 60) is larger but valid,
            and G-cuts (default 600) raise ``TimeoutError``.
    """
    default_limit = 60 if isinstance(cover, str) and cover.lower() == "rlt" else 600
    clock, p = Clock(real(default_limit if time_limit is None else time_limit, "time_limit")), point_p(problem)
    budget, measure = min(whole(budget, "budget"), len(p)), _choice(measure, "measure", MEASURES)
    epsilon, delta = real(epsilon, "epsilon", high=1, strict=True), real(delta, "delta", high=1, strict=True)
    max_samples, seed, rng = whole(max_samples, "max_samples", 1), seed_of(rng), generator(rng)
    sampled, share = measure in ("sampling", "checked"), delta / (budget + 1)
    if sampled and (hits := hits_needed(epsilon, share)) > max(max_samples, 1_000_000):
        raise InputError(f"epsilon={epsilon:g} needs {hits:,} samples or more a slice; max_samples is {max_samples:,}")

    sets, source = _cover(problem, cover, budget, clock)
    cover_seconds, checker = clock.elapsed, Checker(problem)
    if sets and sets[0].dimension != len(p):
        raise InputError(f"the cover has {sets[0].dimension} variables, but {problem.name} has {len(p)} that can fail")
    if (states := sum(len(p) * (j + 1) for j in range(budget + 1)) * len(sets)) > MAX_STATES:
        raise InputError(
            f"{len(sets):,} sets on {budget + 1} slices have {states:,} states; the limit is {MAX_STATES:,}"
        )

    rows, converged = [], source != COVERS["rlt"] or clock.remaining > 0
    for failures in range(budget + 1):
        start = clock.elapsed
        whole_slice = KnapsackSet(np.zeros(len(p)), 0, failures=failures)
        members = [member.on_slice(failures) for member in sets if member.failures in (None, failures)]
        if sets and not members:  # a cover of other slices says nothing about this one
            members = [whole_slice]
        most = count(whole_slice, p).upper
        if sampled:
            check = checker.points if measure == "checked" else None
            found = karp_luby_madras(members, p, epsilon, share, rng, check=check, max_samples=max_samples)
            kind = _kind(measure, found.guarantee if found.guarantee == CERTIFIED else confidence(delta))
            lower, estimate = min(found.lower, most) if check else 0.0, min(found.estimate or 0.0, most)
            rows.append(Row(lower, min(found.upper, most), kind, clock.elapsed - start, estimate))
            converged &= found.converged
        else:
            bounds = [count(member, p, epsilon) if measure == "counter" else bernstein(member, p) for member in members]
            rows.append(Row(0.0, min(sum_up(bound.upper for bound in bounds), most), UPPER_ONLY, clock.elapsed - start))

    inputs = f"budget={budget}" + f", epsilon={epsilon:g}" * (measure != "bernstein")
    return Study(
        problem=problem,
        method=f"{source} and {MEASURES[measure]}",
        guarantee=_kind(measure, confidence(delta) if sampled else CERTIFIED),
        inputs=inputs + f", delta={delta:g}, seed={seed}" * sampled,
        converged=converged,
        seconds=clock.elapsed,
        cover_seconds=cover_seconds,
        cover=sets,
        _slices=tuple(rows),
        _tail=more_than(budget, p),
    )


def _cover(problem: Any, cover: Any, budget: int, clock: Clock) -> tuple[tuple[KnapsackSet, ...], str]:
    """The sets, and where they come from."""
    is_network = isinstance(problem, Network)
    if cover is None:
        cover = "g-cuts" if is_network else "affine"
    if not isinstance(cover, str):
        return tuple(same_dimension(cover)), "the given cover"
    cover = _choice(cover, "cover", COVERS)
    if cover == "g-cuts":
        if not is_network:
            raise InputError("G-cuts need a network; cover a program with 'affine' or 'rlt'")
        return g_cuts(problem, time_limit=clock.limit), COVERS[cover]

    from workbench.programs import affine_cover, rlt_cover  # slow to import, and G-cuts do without

    program = problem.to_program() if is_network else problem
    if cover == "affine":
        return tuple(affine_cover(program)), COVERS[cover]
    sets: list[KnapsackSet] = []
    for failures in range(budget + 1):  # the first slices are the likeliest, so each may use all the time that is left
        found = rlt_cover(program, failures=failures, time_limit=clock.remaining)
        sets += found or [KnapsackSet(np.zeros(len(program.p)), 1, failures=failures)]
    return tuple(sets), COVERS[cover]


def _kind(measure: str, guarantee: str) -> str:
    if measure == "checked":
        return guarantee
    return UPPER_ONLY if guarantee == CERTIFIED else f"{UPPER_ONLY}, {guarantee}"


def _choice(given: Any, name: str, options: dict[str, str]) -> str:
    if str(given).lower() not in options:
        raise InputError(f"{name} must be one of {list(options)}, not {given!r:.60}{suggestion(str(given), options)}")
    return str(given).lower()
