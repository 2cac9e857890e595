"""``bound``: certified bounds, and which earlier result a call builds on."""

import threading
import warnings
from pathlib import Path

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.search.archive import check_destination
from workbench.search.engine import Engine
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
    engine = engine_for(problem)(problem, epsilon=epsilon, budget=budget, clock=run.clock, certificates=certificates)
    if resumed:
        engine.lower, engine.upper = resumed.lower, resumed.upper

    failures: list[str] = []

    def save(result: Bounds) -> None:
        try:
            result.save(checkpoint or "")
        except InputError as error:
            if not failures:
                warnings.warn(f"no checkpoint was written, and the run goes on: {error}", stacklevel=3)
            failures.append(str(error))

    def search() -> str | None:
        reason, next_checkpoint = None, CHECKPOINT_SECONDS
        while not (reason or _converged(engine, epsilon)) and run.clock.remaining:
            reason = engine.step()
            run.note(engine.lower, engine.upper)
            if checkpoint and (started := run.clock.elapsed) > next_checkpoint:
                save(result_of(problem, engine, run, epsilon, budget, "a checkpoint of a longer run"))
                next_checkpoint = run.clock.elapsed + max(CHECKPOINT_SECONDS, 20 * (run.clock.elapsed - started))
        if _converged(engine, epsilon) and not (reason and engine.lower == engine.upper):
            return "the gap is within epsilon"
        return reason

    try:
        reason = run.supervise(search)
    finally:
        engine.close()
    result = result_of(problem, engine, run, epsilon, budget, reason)
    if reuse is True:
        with _lock:
            _recent[:] = [result, *(other for other in _recent if not serves(other, problem))][:REMEMBERED]
    if checkpoint:
        save(result)
    return result


def _converged(engine: Engine, epsilon: float) -> bool:
    return bool(engine.upper <= (1 + epsilon) * engine.lower)


def result_of(problem: Problem, engine: Engine, run: Run, epsilon: float, budget: int | None, reason: str) -> Bounds:
    return Bounds(
        lower=float(engine.lower),
        upper=float(engine.upper),
        converged=_converged(engine, epsilon),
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
        seconds=run.clock.elapsed,
    )


def serves(result: Bounds, problem: Problem) -> bool:
    return problem.kind == result.problem.kind and result._certificates.fit(problem)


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
