"""``expected_loss``: E[loss] = Pr[drawn boxes] * E[loss | drawn boxes], where the boxes hold the whole event.

A drawn scenario's loss is first only bracketed, and the brackets that matter most are then closed. The interval's lower
end uses the lower brackets and its upper end the upper ones, so it holds whichever were closed.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.clock import Deadline, seconds_allowed
from workbench.display import card, interval
from workbench.errors import InputError, real
from workbench.planning.meters import Meter, meter_for
from workbench.planning.trials import Trial
from workbench.problems import Problem, assumptions
from workbench.search.confidence import mean_interval
from workbench.search.estimate import seeded
from workbench.search.findings import Progress
from workbench.search.remainder import Remainder
from workbench.search.running import Run, Watcher, check_problem
from workbench.verdicts import SAFE

if TYPE_CHECKING:
    import pandas as pd

SEARCH_GAP = 0.3  # the search stops here, since three quarters of the draws then have a loss
SEARCH_SHARE = 1 / 8  # of the time limit, in counted work
LONGEST_SEARCH = 8.0  # nominal seconds
FIRST_DRAWS, BATCH = 256, 20_000
BRACKET_SHARE = 0.4  # of epsilon, which the open brackets may take up
UNBOUNDED_DRAWS = 2000  # for the estimate, where no interval can close
PAIR_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExpectedLoss:
    """``lower <= E[loss] <= upper`` with confidence ``1 - delta``, whether or not the run converged.

    ``upper`` is inf if no bound on the loss is known.
    """

    estimate: float
    lower: float
    upper: float
    converged: bool
    reason: str
    problem: Problem
    counts: str  # what the loss is
    epsilon: float
    delta: float
    samples: int
    seed: int | None
    seconds: float
    _pairs: tuple[tuple[str, str, float], ...]
    method = "box search and sampling"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions(self.problem)

    @property
    def pairs(self) -> "pd.DataFrame":
        """The pairs that suffer most: ``source``, ``target``, their expected ``loss`` and its ``share`` of the total.

        These are estimates with no interval. Pairs that could equally well give way do so in proportion.
        """
        import pandas as pd

        if not self.problem.routings:
            raise InputError("only a network has pairs of nodes")
        rows = [(source, target, share * self.estimate, share) for source, target, share in self._pairs]
        return pd.DataFrame(rows, columns=["source", "target", "loss", "share"])

    def _claim(self) -> str:
        confidence = f"with {100 * (1 - self.delta):.12g}% confidence"
        return f"{self.estimate:.4g} in {interval(self.lower, self.upper)} {confidence}"

    def _status(self) -> str:
        return f"{'converged' if self.converged else 'not converged'}: {self.reason}"

    def __repr__(self) -> str:
        about = ", ".join([f"by {self.method}", f"counting {self.counts}", *self.assumptions, self._status()])
        return f"ExpectedLoss({self._claim()} {about}; seed={self.seed}, {self.problem!r})"

    def _repr_html_(self) -> str:
        rows = [("counts", self.counts), ("status", self._status()), ("method", self.method)]
        rows += [("assumption", one) for one in self.assumptions]
        rows += [("effort", f"{self.seconds:.3g} s, {self.samples:,} samples, seed {self.seed}")]
        return card(f"Expected loss {self._claim()}", [*rows, ("problem", repr(self.problem))])


def expected_loss(
    problem: Problem,
    *,
    epsilon: float = 0.05,
    delta: float = 0.05,
    rng: int | np.random.Generator | None = None,
    time_limit: float | None = 60,
    progress: Watcher = None,
) -> ExpectedLoss:
    """The traffic that a network loses on average, or the expected excess of a program's value over its threshold.

    The arguments are those of ``estimate``, and so is the guarantee: the interval holds with confidence ``1 - delta``,
    and if it has converged, both its ends are within a factor ``1 + epsilon`` of ``estimate``.
    """
    check_problem(problem, progress)
    epsilon, delta = real(epsilon, "epsilon", strict=True), real(delta, "delta", high=1, strict=True)
    if any(leaf.routings and not leaf.link_names for leaf in problem.leaves):
        raise InputError(f"{problem.name} has no links, so all its traffic is lost")
    seed, generator = seeded(rng)
    start, seconds = (Progress(0.0, 0.0, math.inf),), seconds_allowed(time_limit)
    run = Run(problem, seconds, progress, start, True, lambda: meter_for(problem, Deadline(0.0)).compile())
    sample = _Sample(problem, meter_for(problem, run.deadline), run, generator, epsilon, delta)
    reason = run.supervise(sample.work)
    _, lower, upper = run.history[-1]
    return ExpectedLoss(
        estimate=sample.point(lower, upper),
        lower=lower,
        upper=upper,
        converged=sample.converged,
        reason=reason,
        problem=problem,
        counts=sample.meter.counts,
        epsilon=epsilon,
        delta=delta,
        samples=int(sample.counts.sum()),
        seed=seed,
        _pairs=sample.pairs(),
        seconds=run.deadline.elapsed,
    )


class _Sample:
    """The different scenarios that were drawn, how often each was, and a bracket on its loss."""

    def __init__(
        self, problem: Problem, meter: Meter, run: Run, rng: np.random.Generator, epsilon: float, delta: float
    ) -> None:
        self.problem, self.meter, self.run, self.rng, self.epsilon, self.delta = (
            problem,
            meter,
            run,
            rng,
            epsilon,
            delta,
        )
        self.mass = 0.0
        self.numbers: dict[bytes, int] = {}
        self.rows: list[np.ndarray] = []
        self.counts, self.brackets, self.closed = np.zeros(0), np.zeros((0, 2)), np.zeros(0, bool)

    @property
    def converged(self) -> bool:
        _, lower, upper = self.run.history[-1]
        return upper <= lower * (1 + self.epsilon) ** 2

    def point(self, lower: float, upper: float) -> float:
        value = self.mass * (self.counts @ self._middles()) / (self.counts.sum() or 1.0)
        if self.converged:
            value = min(max(value, upper / (1 + self.epsilon)), lower * (1 + self.epsilon))
        return float(min(max(value, lower), upper))

    def _middles(self) -> np.ndarray:
        return np.where(self.brackets[:, 1] < math.inf, self.brackets.mean(axis=1), self.brackets[:, 0])

    def work(self) -> str | None:
        deadline = self.run.deadline
        with Trial(self.problem, 0.0, deadline) as trial:
            trial.search(lambda: trial.within(SEARCH_GAP), min(SEARCH_SHARE * self.run.time_limit, LONGEST_SEARCH))
            if trial.engine.upper == 0:
                self.run.note(0.0, 0.0)
                return "nothing can be lost"
            while (
                (remainder := trial.engine.remainder(with_proven=True)) is None
                and not trial.stuck
                and deadline.remaining
            ):
                trial.stuck = trial.engine.step()
        ceiling = self.meter.ceiling()
        self.run.note(0.0, trial.engine.upper * ceiling * (1 + 1e-15))
        if remainder is None or not remainder.undecided:
            return "the search left nothing that can be sampled" if deadline.remaining else None
        self.mass, size = remainder.undecided, FIRST_DRAWS
        while deadline.remaining:
            self._draw(remainder, min(size, BATCH))
            self._close_brackets()
            if (self.brackets[:, 0] == math.inf).any():
                self.run.note(math.inf, math.inf)
                return "the loss is infinite in a possible scenario, where the program is infeasible"
            if (size := size - BATCH) <= 0 or not deadline.remaining:
                low, high = mean_interval(self.brackets, self.counts, ceiling, self.delta)
                upper = min(self.mass * high * (1 + remainder.slack), trial.engine.upper * ceiling * (1 + 1e-15))
                self.run.note(min(self.mass * low * (1 - remainder.slack), upper), upper)
                if self.converged:
                    return "the interval is within epsilon"
                if ceiling == math.inf and self.counts.sum() >= UNBOUNDED_DRAWS:
                    return "no bound on the loss is known, so there is no upper limit and the estimate has no interval"
                size = int(self.counts.sum() / 3) + FIRST_DRAWS
        return None

    def _draw(self, remainder: Remainder, size: int) -> None:
        drawn = remainder.draw(size, self.rng)
        rows = np.ascontiguousarray(np.pad(drawn, ((0, 0), (0, self.problem._row_length - drawn.shape[1]))))
        tally = Counter(rows.view(f"V{rows[0].nbytes}").ravel().tolist())
        keys = [rows.dtype.char.encode() + key for key in tally]
        new = [key for key in keys if key not in self.numbers]
        fresh = np.frombuffer(b"".join(key[1:] for key in new), rows.dtype).reshape(len(new), rows.shape[1])
        labels, _, lessons = remainder.classifier.classify(fresh, self.run.deadline.remaining)
        remainder.classifier.learn(lessons)
        brackets, lossy = np.zeros((len(fresh), 2)), np.flatnonzero(labels != SAFE)
        brackets[lossy] = self.meter.bracket(fresh[lossy])
        if self.run.deadline.remaining and len(labels) == len(fresh):  # a batch counts whole or not at all
            self.numbers.update(zip(new, range(len(self.rows), len(self.rows) + len(new)), strict=True))
            self.rows += list(fresh)
            self.brackets = np.vstack([self.brackets, brackets])
            self.counts, self.closed = np.pad(self.counts, (0, len(new))), np.pad(self.closed, (0, len(new)))
            self.counts[[self.numbers[key] for key in keys]] += list(tally.values())

    def _close_brackets(self) -> None:
        """Close the widest ones, in growing batches. What those teach then narrows all the others."""
        batch, allowed = 2, BRACKET_SHARE * self.epsilon
        while self.run.deadline.remaining and not (self.brackets[:, 0] == math.inf).any():
            low, high = self.brackets.T
            widths = np.where(self.closed | (high <= low), 0.0, self.counts * (high - low))
            if widths.sum() <= allowed * (self.counts @ low):
                return
            order = np.argsort(-widths, kind="stable")[: np.count_nonzero(widths)]
            for chosen, accuracy in (order[:batch], allowed / 2), (order[batch : 30 * batch], None):
                if len(chosen):
                    found = self.meter.bracket(np.array([self.rows[number] for number in chosen]), accuracy)
                    low[chosen], high[chosen] = np.fmax(low[chosen], found[:, 0]), np.fmin(high[chosen], found[:, 1])
                    self.closed[chosen] = accuracy is not None
            batch += batch // 2

    def pairs(self) -> tuple[tuple[str, str, float], ...]:
        """From evenly spaced scenarios, each with the same share of the loss."""
        weights = np.cumsum(self.counts * self._middles())
        shares: Any = Counter()
        if self.problem.routings and len(weights) and 0 < weights[-1] < math.inf:
            picks = np.searchsorted(weights, (np.arange(PAIR_DRAWS) + 0.5) / PAIR_DRAWS * weights[-1])
            numbers, times = np.unique(picks, return_counts=True)
            for nodes, lost in self.meter.losers(np.array([self.rows[n] for n in numbers]), times / PAIR_DRAWS):
                shares.update({(nodes[a], nodes[b]): lost[a, b] for a, b in np.argwhere(lost > 0)})
        return tuple((source, target, float(share)) for (source, target), share in shares.most_common())
