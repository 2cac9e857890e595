"""``bound``: certified bounds, and which earlier result a call builds on."""

import threading
import warnings
from collections.abc import Callable
from pathlib import Path

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.search.archive import check_destination
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.results import Bounds, load_result
from workbench.search.running import Run, Watcher, check_problem

REMEMBERED = 3  # problems whose latest result the process keeps
CHECKPOINT_SECONDS = 1.0  # or 20 times as long as the last one took to write

_recent: list[Bounds] = []
_lock = threading.Lock()


def bound(
    problem: Problem,
    *,
    epsilon: float = 0.01,
    budget: int | None = None,
    time_limit: float | None = 60,
    reuse: "bool | Bounds" = True,
    progress: Watcher = None,
    checkpoint: str | Path | None = None,
) -> Bounds:
    """Prove a lower and an upper bound on the probability that a network is overloaded, or a program's event occurs.

    The search converges when ``upper <= (1 + epsilon) * lower``. If the budget, the time limit or Ctrl-C ends it
    first, the bounds still hold, and ``reason`` says what happened.

    budget: decide no scenario with more failures than this. Their probability stays in the upper bound.
    time_limit: in seconds, not counting the one-off compilation; None for no limit.
    reuse: True builds on this process's latest result for the same graph and traffic pattern. An earlier result builds
        on that one. False starts afresh, and so gives the same digits whatever ran before.
    progress: False for silence, or a function of one tuple, ``(seconds, lower, upper)``; it returns True to stop.
    checkpoint: a file that is rewritten as the search goes, and from which the same call resumes.
    """
    check_problem(problem, progress)
    epsilon = real(epsilon, "epsilon")
    budget = None if budget is None else whole(budget, "budget")
    seconds = seconds_allowed(time_limit)
    earlier = _earlier_result(problem, reuse, checkpoint)

    certificates = resumed = None
    if earlier is not None:
        # A looser epsilon than last time asks for a fresh, shorter search, unless the caller named the result.
        if earlier._certificates.answer(problem, budget) and (
            reuse is not True or checkpoint or epsilon <= earlier.epsilon
        ):
            resumed = earlier
        certificates = earlier._certificates if resumed else earlier._certificates.portable()

    run = Run(problem, seconds, progress, resumed._history if resumed else ())
    known = (resumed.lower, resumed.upper) if resumed else (0.0, 1.0)
    result = search(problem, run, epsilon, budget, certificates, known, _saver(checkpoint) if checkpoint else None)
    if reuse is True and run.compiled:
        with _lock:
            _recent[:] = [result, *(other for other in _recent if not serves(other, problem))][:REMEMBERED]
    return result


def search(
    problem: Problem,
    run: Run,
    epsilon: float,
    budget: int | None = None,
    certificates: Certificates | None = None,
    known: tuple[float, float] = (0.0, 1.0),
    save: Callable[[Bounds], None] | None = None,
) -> Bounds:
    """Step an engine until it converges or the run ends. The bounds in ``known`` were proven before."""
    engine = run.engine(problem, epsilon, budget, certificates)
    if certificates is not None and certificates.answer(problem, budget):
        engine.lower, engine.upper = known

    def result(reason: str) -> Bounds:
        lower, upper = float(max(engine.lower, known[0])), float(min(engine.upper, known[1]))
        return Bounds(
            lower=lower,
            upper=upper,
            converged=upper <= (1 + epsilon) * lower,
            reason=reason,
            problem=problem,
            method=engine.method,
            epsilon=epsilon,
            budget=budget,
            boxes=engine.boxes,
            solves=engine.solves,
            lp_solves=engine.lp_solves,
            _history=tuple(run.history),
            _findings=engine.findings(),
            _certificates=engine.certificates,
            seconds=run.deadline.elapsed,
        )

    def converged() -> bool:
        return bool(engine.upper <= (1 + epsilon) * engine.lower)

    def steps() -> str | None:
        reason, next_checkpoint = None, CHECKPOINT_SECONDS
        while not (reason or converged()) and run.deadline.remaining:
            reason = engine.step()
            run.note(engine.lower, engine.upper)
            if save and (started := run.deadline.elapsed) > next_checkpoint:
                save(result("a checkpoint of a longer run"))
                next_checkpoint = run.deadline.elapsed + max(CHECKPOINT_SECONDS, 20 * (run.deadline.elapsed - started))
        reason = reason and reason.words(budget)
        return "the gap is within epsilon" if converged() and not (reason and engine.lower == engine.upper) else reason

    try:
        reason = run.supervise(steps)
    finally:
        engine.close()
    final = result(reason)
    if save and run.compiled:
        save(final)
    return final


def _saver(path: str | Path) -> Callable[[Bounds], None]:
    """A write that fails, as on a full disk, must not cost the run. It warns once."""
    failures: list[InputError] = []

    def save(result: Bounds) -> None:
        try:
            result.save(path)
        except InputError as error:
            if not failures:
                warnings.warn(f"a checkpoint was not written, but the result is kept: {error}", stacklevel=4)
            failures.append(error)

    return save


def serves(result: Bounds, problem: Problem) -> bool:
    return engine_for(problem) is engine_for(result.problem) and result._certificates.fit(problem)


def _earlier_result(problem: Problem, reuse: "bool | Bounds", checkpoint: str | Path | None) -> Bounds | None:
    if not isinstance(reuse, bool | Bounds):
        raise InputError(f"reuse must be True, False or a result of bound or load_result, not {type(reuse).__name__}")
    place = "the result given as reuse"
    if checkpoint is not None:
        check_destination(checkpoint)
        if Path(checkpoint).exists():
            reuse, place = load_result(checkpoint), str(checkpoint)
    if isinstance(reuse, bool):
        with _lock:
            return next((result for result in _recent if reuse and serves(result, problem)), None)
    if not serves(reuse, problem):
        raise InputError(
            f"{place} holds certificates for another problem ({reuse.problem.name}); "
            "a network needs the same links, routing and traffic up to scale, and a program the same matrices"
        )
    return reuse
