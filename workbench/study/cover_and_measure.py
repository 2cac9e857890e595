"""The pipeline: cover the event F by knapsack sets S_k, and measure them on the slices X_0 to X_b.

A *cover* is a list of sets whose union holds F. The *slice* X_j is all the points with exactly j failures. So

    Pr[F] <= sum over j <= b of Pr[X_j and any S_k]  +  Pr[more than b failures].
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import Deadline, Stop
from workbench.counting import KnapsackSet
from workbench.counting.sampler import generator
from workbench.counting.sets import same_dimension
from workbench.counting.unions import hits_needed, seed_of
from workbench.errors import InputError, real, suggestion, whole
from workbench.formulations.formulation import Cover, ProvenCover
from workbench.formulations.ingredients.checks import Single, single
from workbench.networks.model import Network
from workbench.problems import Problem
from workbench.programs import TwoStageProgram
from workbench.relaxations.covers import affine_sets, chance_sets, rlt_sets
from workbench.study.chance import chance_cuts
from workbench.study.given_cover import try_cover
from workbench.study.measures import MEASURES, SAMPLED, Measurer
from workbench.study.problems import Checker, more_than, point_p
from workbench.study.protection import g_cuts
from workbench.study.results import Study


class _Source(NamedTuple):
    """Where a cover comes from."""

    name: str
    seconds: float  # that finding it may take if there is no time limit


COVERS = {
    "g-cuts": _Source("G-cuts", 600),
    "affine": _Source("an affine policy", 600),
    "rlt": _Source("the RLT overestimator", 60),
    "chance": _Source("a chance-constrained policy", 45),
}
MAX_STATES = 2_000_000_000  # over all sets and slices, which is some minutes of counting
_USUAL_SAMPLES = 1_000_000  # an epsilon that this many could reach is never refused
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
    max_samples: int = _USUAL_SAMPLES,
    time_limit: float | None = None,
) -> Study:
    """Bound the probability of a network's or a program's event, by covering it and measuring the cover.

    Parameters
    ----------
    problem : Network or TwoStageProgram
    budget : int
        Each number of failures up to this gets a row. Scenarios with more count whole.
    cover : {"g-cuts", "affine", "rlt", "chance"} or list of KnapsackSet, optional
        The default is ``"g-cuts"`` for a network and ``"affine"`` for a program. A formulation's ``cover()`` is
        proven for the problem that it was built from. Any other sets are tried on the likeliest scenarios, and trusted
        beyond those. A cover stays one when p changes.
    measure : {"counter", "bernstein", "union", "sampling", "checked"}
        ``"checked"`` classifies each sample too, and is the only one that gives a lower bound.
    epsilon : float
        The relative accuracy of each count, of the union, or of each slice's estimate.
    delta : float
        The chance that any of the sampled rows is wrong.
    rng : int or numpy.random.Generator, optional
    max_samples : int
        For each slice. If they run out, the result is not ``converged``, and its bounds still hold.
    time_limit : float, optional
        Seconds. At the limit or Ctrl-C, the cover is the best so far and unmeasured slices count whole. Without one,
        only the search for a cover has a limit: 45 s for ``"chance"``, 60 s for ``"rlt"``, and 600 s for the others.

    Returns
    -------
    Study
        The bounds, with a ``table`` by number of failures, and the ``cover``.

    Raises
    ------
    InputError
        If a cover of your own misses one of the likeliest scenarios of the event.
    TimeoutError
        If G-cuts are not found within the time limit.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> added = wb.study.pipeline(net, 2, cover="g-cuts", measure="counter")
    >>> wb.study.pipeline(net, 2, measure="bernstein").upper >= added.upper
    True
    """
    problem = single(problem, "the pipeline")
    overall = Deadline(time_limit)
    p = point_p(problem)
    budget = min(whole(budget, "budget"), len(p))
    measure = _choice(measure, "measure", MEASURES)
    epsilon = real(epsilon, "epsilon", high=1, strict=True)
    delta = real(delta, "delta", high=1, strict=True)
    max_samples = whole(max_samples, "max_samples", 1)
    random = generator(rng)
    if measure in SAMPLED:
        _check_samples(epsilon, delta / (budget + 1), max_samples)

    trusted: tuple[str, ...] = ()
    if cover is None or isinstance(cover, str):
        name = _choice(cover or _default_cover(problem), "cover", COVERS)
        source = COVERS[name].name
        covering = Deadline(COVERS[name].seconds if time_limit is None else time_limit)
        sets = _find_cover(problem, name, budget, covering)
        _check_size(sets, problem, budget)
    else:
        source = "the given cover"
        covering = Deadline(max(overall.remaining, _LAST_SECOND))
        sets = tuple(same_dimension(cover))
        _check_size(sets, problem, budget)
        is_proven = isinstance(cover, ProvenCover) and cover.problem is problem
        if not is_proven:
            trusted = (try_cover(sets, budget, Checker(problem, covering)),)
    cover_seconds = overall.elapsed

    seconds_left = 0 if covering.stopped == Stop.INTERRUPTED else overall.remaining
    measuring = Deadline(max(seconds_left, _LAST_SECOND), young=0)
    measurer = Measurer(measure, p, epsilon, delta, random, max_samples, Checker(problem, measuring), measuring)
    tail = more_than(budget, p)
    rows = measurer.rows(sets, budget, tail)
    return Study(
        problem=problem,
        method=f"{source} and {MEASURES[measure]}",
        guarantee=measurer.kind(sampled=measure in SAMPLED),
        inputs=_inputs(budget, measurer, seed_of(rng)),
        converged=measurer.accurate and not (covering.stopped or measuring.stopped),
        seconds=overall.elapsed,
        cover_seconds=cover_seconds,
        cover=sets,
        _slices=rows,
        _tail=tail,
        _trusted=trusted,
    )


def _default_cover(problem: Single) -> str:
    return "g-cuts" if isinstance(problem, Network) else "affine"


def _find_cover(problem: Single, name: str, budget: int, deadline: Deadline) -> Cover:
    """The cover that has this name in ``COVERS``."""
    if isinstance(problem, Network):
        if name == "g-cuts":
            return g_cuts(problem, time_limit=deadline.allowed)
        if name == "chance":
            return chance_cuts(problem, budget, deadline)
        problem = problem.to_program()
    if name == "g-cuts":
        raise InputError("G-cuts need a network; cover a program with 'affine', 'rlt' or 'chance'")
    if name == "chance":
        return chance_sets(problem, budget, deadline)
    if name == "affine":
        return affine_sets(problem, None, deadline)
    return _rlt_cover_by_slice(problem, budget, deadline)


def _rlt_cover_by_slice(program: TwoStageProgram, budget: int, deadline: Deadline) -> Cover:
    """The first slices are the likeliest, so each may use all the time that is left."""
    sets: list[KnapsackSet] = []
    for failures in range(budget + 1):
        found = rlt_sets(program, failures, None, deadline)
        if not found:  # an empty set says that the slice is safe, where no set at all would say nothing
            found = (KnapsackSet(np.zeros(len(program.p)), 1, failures=failures),)
        sets += found
    return tuple(sets)


def _check_samples(epsilon: float, delta: float, max_samples: int) -> None:
    hits = hits_needed(epsilon, delta)
    if hits > max(max_samples, _USUAL_SAMPLES):
        raise InputError(f"epsilon={epsilon:g} needs {hits:,} samples or more a slice; max_samples is {max_samples:,}")


def _check_size(sets: Cover, problem: Single, budget: int) -> None:
    entries = int(problem.part_sizes.sum())
    if sets and sets[0].dimension != entries:
        raise InputError(f"the cover has {sets[0].dimension} variables, but {problem.name} has {entries} that can fail")
    states = len(sets) * sum(entries * (failures + 1) for failures in range(budget + 1))
    if states > MAX_STATES:
        raise InputError(
            f"{len(sets):,} sets on {budget + 1} slices have {states:,} states; the limit is {MAX_STATES:,}"
        )


def _inputs(budget: int, measurer: Measurer, seed: int | None) -> str:
    """The arguments that bear on this measure's numbers."""
    inputs = f"budget={budget}"
    if measurer.measure != "bernstein":
        inputs += f", epsilon={measurer.epsilon:g}"
    if measurer.measure in SAMPLED:
        inputs += f", delta={measurer.delta:g}, seed={seed}"
    return inputs


def _choice(given: Any, name: str, options: dict[str, Any]) -> str:
    if str(given).lower() not in options:
        raise InputError(f"{name} must be one of {list(options)}, not {given!r:.60}{suggestion(str(given), options)}")
    return str(given).lower()
