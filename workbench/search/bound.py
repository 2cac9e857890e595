"""``bound``: certified bounds, and which earlier result a call builds on."""

import threading
from pathlib import Path

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem, same_question
from workbench.search.certificates import Certificates
from workbench.search.checkpoints import Checkpoint, another_problem
from workbench.search.engine import Engine, Reason
from workbench.search.results import Bounds
from workbench.search.running import Run, Watcher, check_problem

REMEMBERED = 3  # problems whose latest result the process keeps
ROUNDING = 1e-6  # more than the relative gap that rounding outward leaves when every scenario is decided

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

    If the budget, the time limit or Ctrl-C ends the search early, the bounds still hold, and ``reason`` says what
    happened.

    Parameters
    ----------
    problem : Network, TwoStageProgram or Mixture
    epsilon : float
        The search has converged when ``upper <= (1 + epsilon) * lower``. With 0, it goes on until every scenario is
        decided.
    budget : int, optional
        Decide no scenario with more failures than this. Their probability stays in the upper bound.
    time_limit : float or None
        In seconds, not counting the one-off compilation. None sets no limit.
    reuse : bool or Bounds
        True builds on this process's latest result for the same graph and traffic pattern. An earlier result builds
        on that one. False starts afresh, and so gives the same digits whatever ran before.
    progress : bool or callable, optional
        False for silence, or a function of one named tuple, ``(seconds, lower, upper)``, which returns True to stop.
    checkpoint : path, optional
        A file that is rewritten as the search goes, and from which the same call resumes.

    Returns
    -------
    Bounds
        Certified: ``lower <= probability <= upper``.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.bound(wb.load_network("abilene"), epsilon=0.01)
    >>> result.converged, result.upper <= 1.01 * result.lower
    (True, True)
    """
    check_problem(problem, progress)
    epsilon = real(epsilon, "epsilon")
    budget = None if budget is None else whole(budget, "budget")
    seconds = seconds_allowed(time_limit)
    if not isinstance(reuse, bool | Bounds):
        raise InputError(f"reuse must be True, False or a result of bound or load_result, not {type(reuse).__name__}")
    file = None if checkpoint is None else Checkpoint(checkpoint)
    earlier = _earlier_result(problem, reuse, file)

    # Unless the caller named a result, a looser epsilon than last time asks for a fresh and shorter search.
    named = reuse is not True or file is not None
    if earlier and earlier._certificates.answer(problem, budget) and (named or epsilon <= earlier.epsilon):
        run = Run(problem, seconds, progress, earlier._history)
        result = search(problem, run, epsilon, budget, earlier._certificates, (earlier.lower, earlier.upper), file)
    else:
        run = Run(problem, seconds, progress)
        certificates = earlier._certificates.portable() if earlier else None
        # An earlier release may have searched in another way. Its boxes cannot go on, but its bounds still hold.
        goes_on = earlier and named and earlier.budget == budget and same_question(problem, earlier.problem)
        known = (earlier.lower, earlier.upper) if earlier and goes_on else (0.0, 1.0)
        result = search(problem, run, epsilon, budget, certificates, known, file)
    # The same function may answer otherwise next time, as when a notebook changes a variable that it reads.
    if reuse is True and run.compiled and not problem._has_function:
        with run.ctrl_c_stops():
            _remember(result)
    return result


def search(
    problem: Problem,
    run: Run,
    epsilon: float,
    budget: int | None = None,
    certificates: Certificates | None = None,
    known: tuple[float, float] = (0.0, 1.0),
    checkpoint: Checkpoint | None = None,
) -> Bounds:
    """Step an engine until it converges or the run ends. The bounds in ``known`` were proven before."""
    engine = run.engine(problem, epsilon, budget, certificates)
    if certificates is not None and certificates.answer(problem, budget):
        engine.tighten(*known)

    def converged() -> bool:
        run.note(engine.lower, engine.upper)
        if checkpoint:
            checkpoint.write_if_due(
                lambda: _result(problem, engine, run, known, "a checkpoint of a longer run"), run.deadline
            )
        return engine.within(epsilon)

    def steps() -> str | None:
        reason = engine.run(converged)
        run.note(engine.lower, engine.upper)
        return _why_ended(engine, reason)

    with run.ctrl_c_stops():
        try:
            reason = run.supervise(steps)
        finally:
            engine.close()
        result = _result(problem, engine, run, known, reason)
        if checkpoint and run.compiled:
            checkpoint.write(result)
    return result


def _why_ended(engine: Engine, reason: Reason | None) -> str | None:
    """In the user's words, or None if the deadline ended the search."""
    if reason and engine.lower == engine.upper:  # the engine knows why the answer is exactly 0 or 1
        return reason.words(engine.budget)
    if engine.within(engine.epsilon):
        return "the gap is within epsilon"
    if reason is Reason.PRECISION and engine.within(ROUNDING) and not engine.findings().undecided:
        reason = Reason.DECIDED
    return reason.words(engine.budget) if reason else None


def _result(problem: Problem, engine: Engine, run: Run, known: tuple[float, float], reason: str) -> Bounds:
    lower = float(max(engine.lower, known[0]))
    upper = float(min(engine.upper, known[1]))
    allowed_gap = max(engine.epsilon, ROUNDING) if reason == Reason.DECIDED else engine.epsilon
    return Bounds(
        lower=lower,
        upper=upper,
        converged=upper <= (1 + allowed_gap) * lower,
        reason=reason,
        problem=problem,
        method=engine.method,
        epsilon=engine.epsilon,
        budget=engine.budget,
        boxes=engine.boxes,
        solves=engine.solves,
        lp_solves=engine.lp_solves,
        _history=tuple(run.history),
        _findings=engine.findings(),
        _certificates=engine.certificates,
        seconds=run.deadline.elapsed,
    )


def _earlier_result(problem: Problem, reuse: "bool | Bounds", checkpoint: Checkpoint | None) -> Bounds | None:
    saved = checkpoint.earlier_result(problem) if checkpoint else None
    if saved is not None or reuse is False:
        return saved
    if reuse is True:
        with _lock:
            return next((result for result in _recent if result._serves(problem)), None)
    if not reuse._serves(problem):
        raise another_problem("the result given as reuse", reuse)
    return reuse


def _remember(result: Bounds) -> None:
    with _lock:
        others = [other for other in _recent if not other._serves(result.problem)]
        _recent[:] = [result, *others][:REMEMBERED]
