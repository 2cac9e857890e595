"""The pipeline: cover the event F by knapsack sets S_k, and measure them on the slices X_0 to X_b.

    Pr[F] <= sum over j <= b of Pr[X_j and any S_k]  +  Pr[more than b failures]

The counter and the Bernstein bound add up the sets of a slice. A search bounds their union, and sampling estimates it;
both remove the overlap. All four bound Pr[F] from above only. Solving each sample removes the safe scenarios too, and
so estimates Pr[F] itself.
"""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from workbench.clock import Deadline, Stop
from workbench.counting import KnapsackSet
from workbench.counting.bernstein_bound import bernstein_by
from workbench.counting.counter import count_by
from workbench.counting.results import CERTIFIED, UPPER_ONLY, confidence
from workbench.counting.sampler import generator
from workbench.counting.sets import same_dimension
from workbench.counting.slices import slice_uppers
from workbench.counting.union_search import narrowing
from workbench.counting.unions import hits_needed, karp_luby_madras_by, seed_of, sum_up
from workbench.errors import InputError, real, suggestion, whole
from workbench.networks.model import Network
from workbench.problems import Problem
from workbench.programs import TwoStageProgram
from workbench.programs.relaxations.chance import Cover
from workbench.programs.relaxations.covers import affine_sets, chance_sets, rlt_sets
from workbench.study.chance import chance_cuts
from workbench.study.problems import Checker, Single, more_than, point_p, single
from workbench.study.protection import g_cuts
from workbench.study.results import Row, Study

COVERS = {  # where each comes from, and the seconds that it may take if there is no time limit
    "g-cuts": ("G-cuts", 600),
    "affine": ("an affine policy", 600),
    "rlt": ("the RLT overestimator", 60),
    "chance": ("a chance-constrained policy", 45),
}
MEASURES = {
    "counter": "the counter",
    "union": "a search of the union",
    "bernstein": "the Bernstein bound",
    "sampling": "Karp-Luby-Madras",
    "checked": "Karp-Luby-Madras with each sample solved",
}
MAX_STATES = 2_000_000_000  # over all sets and slices, which is some minutes of counting
_LAST_SECOND = 1.0  # for measuring a cover whose search used up the time limit


def pipeline(
    problem: Problem,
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
        cover: ``"g-cuts"`` (the default for a network), ``"affine"`` (for a program), ``"rlt"``, ``"chance"``, or sets
            that you know to cover the event, such as an earlier result's ``cover``. A cover stays one when p changes.
        measure: ``"counter"``, ``"bernstein"``, ``"union"``, ``"sampling"``, or ``"checked"`` to solve each sample too.
        epsilon: The relative accuracy of each count, of the union, or of each slice's estimate.
        delta: The chance that any of the sampled rows is wrong.
        max_samples: For each slice. If they run out, the result is not ``converged``, and its bounds still hold.
        time_limit: Seconds. At the limit or Ctrl-C, the cover is the best so far and unmeasured slices count whole,
            but G-cuts that are not yet found raise ``TimeoutError``. Without one, only the search for a cover has a
            limit: 45 s for ``"chance"``, 60 s for ``"rlt"``, and 600 s for the others.
    """
    problem, overall = single(problem, "the pipeline"), Deadline(time_limit)
    p = point_p(problem)
    budget, measure = min(whole(budget, "budget"), len(p)), _choice(measure, "measure", MEASURES)
    epsilon, delta = real(epsilon, "epsilon", high=1, strict=True), real(delta, "delta", high=1, strict=True)
    max_samples, seed, rng = whole(max_samples, "max_samples", 1), seed_of(rng), generator(rng)
    sampled, share = measure in ("sampling", "checked"), delta / (budget + 1)
    if sampled and (hits := hits_needed(epsilon, share)) > max(max_samples, 1_000_000):
        raise InputError(f"epsilon={epsilon:g} needs {hits:,} samples or more a slice; max_samples is {max_samples:,}")

    if cover is None or isinstance(cover, str):
        name = _choice(cover or ("g-cuts" if problem.kind == "network" else "affine"), "cover", COVERS)
        source, search = COVERS[name][0], Deadline(COVERS[name][1] if time_limit is None else time_limit)
        sets = _cover(problem, name, budget, search)
    else:
        sets, source, search = tuple(same_dimension(cover)), "the given cover", overall
    cover_seconds = overall.elapsed
    if sets and sets[0].dimension != len(p):
        raise InputError(f"the cover has {sets[0].dimension} variables, but {problem.name} has {len(p)} that can fail")
    if (states := sum(len(p) * (j + 1) for j in range(budget + 1)) * len(sets)) > MAX_STATES:
        raise InputError(
            f"{len(sets):,} sets on {budget + 1} slices have {states:,} states; the limit is {MAX_STATES:,}"
        )

    left = 0 if search.stopped == Stop.INTERRUPTED else overall.remaining
    deadline = Deadline(max(left, _LAST_SECOND), young=0)
    checker, tail, rows, converged = Checker(problem, deadline), more_than(budget, p), list[Row](), not search.stopped
    for failures, most in enumerate(slice_uppers(p, budget).tolist()):
        start = deadline.elapsed
        members = [member.on_slice(failures) for member in sets if member.failures in (None, failures)]
        if sets and not members:  # a cover of other slices says nothing about this one
            members = [KnapsackSet(np.zeros(len(p)), 0, failures=failures)]
        row = Row(0.0, most, UPPER_ONLY, 0.0)
        with deadline:
            if sampled:
                check = checker.points if measure == "checked" else None
                found = karp_luby_madras_by(deadline, members, p, epsilon, share, rng, check, max_samples)
                kind = _kind(measure, found.guarantee if found.guarantee == CERTIFIED else confidence(delta))
                lower, estimate = min(found.lower, most) if check else 0.0, found.estimate and min(found.estimate, most)
                row = Row(lower, min(found.upper, most), kind, 0.0, estimate)
                converged &= found.converged
            elif measure == "union":
                elsewhere = (sum(row.upper for row in rows) + tail) / (budget + 1)
                upper, accurate = _union(members, p, failures, epsilon, elsewhere, deadline)
                row = row._replace(upper=min(upper, most))
                converged &= accurate
            else:
                upper = _added(members, p, epsilon if measure == "counter" else None, deadline)
                row = row._replace(upper=min(upper, most))
        rows.append(row._replace(seconds=deadline.elapsed - start))

    inputs = f"budget={budget}" + f", epsilon={epsilon:g}" * (measure != "bernstein")
    return Study(
        problem=problem,
        method=f"{source} and {MEASURES[measure]}",
        guarantee=_kind(measure, confidence(delta) if sampled else CERTIFIED),
        inputs=inputs + f", delta={delta:g}, seed={seed}" * sampled,
        converged=converged and not deadline.stopped,
        seconds=overall.elapsed,
        cover_seconds=cover_seconds,
        cover=sets,
        _slices=tuple(rows),
        _tail=tail,
    )


def _cover(problem: Single, name: str, budget: int, deadline: Deadline) -> Cover:
    network = cast(Network, problem) if problem.kind == "network" else None
    if name == "g-cuts":
        if not network:
            raise InputError("G-cuts need a network; cover a program with 'affine', 'rlt' or 'chance'")
        return g_cuts(network, time_limit=deadline.allowed)
    if name == "chance" and network:
        return chance_cuts(network, budget, deadline)
    program = network.to_program() if network else cast(TwoStageProgram, problem)
    if name == "chance":
        return chance_sets(program, budget, deadline)
    if name == "affine":
        return affine_sets(program, None, None, deadline)
    sets: list[KnapsackSet] = []
    for failures in range(budget + 1):  # the first slices are the likeliest, so each may use all the time that is left
        nothing = KnapsackSet(np.zeros(len(program.p)), 1, failures=failures)
        sets += rlt_sets(program, failures, None, deadline) or [nothing]
    return tuple(sets)


def _added(members: list[KnapsackSet], p: np.ndarray, epsilon: float | None, deadline: Deadline) -> float:
    """The sum of the sets' upper counts; without an epsilon, of their Bernstein bounds."""
    uppers = []
    for member in members:
        if not deadline.remaining:
            deadline.stopped = deadline.stopped or Stop.TIME_LIMIT
            return 1.0
        uppers.append((count_by(deadline, member, p, epsilon) if epsilon else bernstein_by(deadline, member, p)).upper)
    return sum_up(uppers)


def _union(
    members: list[KnapsackSet], p: np.ndarray, failures: int, epsilon: float, elsewhere: float, deadline: Deadline
) -> tuple[float, bool]:
    """An upper bound on a slice's union, and whether it is within epsilon of that, or of the mass ``elsewhere``."""
    plain = [member for member in members if not len(member.rows)]
    apart = _added([member for member in members if len(member.rows)], p, epsilon, deadline)
    upper, inside = 1.0 if plain else apart, 0.0

    def accurate() -> bool:
        return upper - inside <= epsilon / 2 * (inside + elsewhere)

    if len(members) == 1:
        return _added(members, p, epsilon, deadline), True
    with deadline:
        for found, undecided in narrowing(plain, p, failures, deadline) if plain else ():
            upper, inside = sum_up([found, apart]), found - undecided
            if accurate():
                return upper, True
    upper = min(upper, _added(members, p, epsilon, deadline))  # where the search is too large, the sum may be smaller
    return upper, accurate()


def _kind(measure: str, guarantee: str) -> str:
    if measure == "checked":
        return guarantee
    return UPPER_ONLY if guarantee == CERTIFIED else f"{UPPER_ONLY}, {guarantee}"


def _choice(given: Any, name: str, options: dict[str, Any]) -> str:
    if str(given).lower() not in options:
        raise InputError(f"{name} must be one of {list(options)}, not {given!r:.60}{suggestion(str(given), options)}")
    return str(given).lower()
