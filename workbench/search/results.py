"""What ``bound`` and ``estimate`` return."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from workbench import display
from workbench.display import Shown, Summary, interval, labelled, round_up
from workbench.errors import InputError, require_ordered
from workbench.problems import Problem, assumptions, caveat
from workbench.search import saving
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.findings import Findings, Progress

if TYPE_CHECKING:
    import pandas as pd

P = TypeVar("P", bound=Problem)

SHARE_ERROR = 1e-9  # more than the rounding error of a ratio of two masses
PRODUCT_ERROR = 1e-15  # and than the relative error of one product


def data_frame(rows: Iterable[Any], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and the command line never needs it

    return pd.DataFrame(list(rows), columns=columns)


def _chance_of_whole(problem: Problem) -> np.ndarray:
    """For each part. It is NaN for one that is all but sure to fail, which has no share of the risk."""
    return np.where(problem.part_whole > SHARE_ERROR, problem.part_whole, np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Shown, Generic[P]):
    """An interval for some quantity of a problem, and how the run that found it ended."""

    lower: float
    upper: float
    converged: bool
    reason: str
    problem: P
    seconds: float

    def __post_init__(self) -> None:
        require_ordered(self.lower, self.upper, f"the result for {self.problem.name}")

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the number assumes: the routing, any invented data, and any of the user's data that was not read."""
        return assumptions(self.problem)

    def _status(self) -> str:
        return display.status(self.converged, self.reason)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Probability(Answer[P]):
    method: str
    epsilon: float
    _history: tuple[Progress, ...]

    @property
    def history(self) -> "pd.DataFrame":
        """How the interval closed, in the columns ``seconds``, ``lower`` and ``upper``."""
        return data_frame(self._history, list(Progress._fields))

    @property
    def nines(self) -> tuple[float, float]:
        """A lower and an upper bound on -log10 of the probability, rounded outward to two decimals."""
        return display.nines(self.lower, self.upper)

    @property
    def minutes_per_year(self) -> tuple[float, float]:
        """The bounds as expected minutes in the event a year, rounded outward to four digits."""
        return display.minutes_per_year(self.lower, self.upper)

    def _summarise(self, claim: str, guarantee: str, inputs: str, details: list[tuple[str, Any]]) -> Summary:
        line = f"{', '.join([claim, *self.assumptions, self._status()])}; {inputs}, {self.problem!r}"
        title = f"Probability in {interval(self.lower, self.upper)}"
        if caveat(self.problem):
            title += f" ({caveat(self.problem)})"
        rows = [("guarantee", guarantee), ("status", self._status()), ("method", self.method)]
        rows += labelled("assumption", self.assumptions)
        if self.problem.routings:
            rows.append(("availability", display.availability(self.lower, self.upper)))
        rows += [*details, ("problem", repr(self.problem)), *labelled("note", self.problem.notes)]
        return Summary(line, title, rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(_Probability[P]):
    """What ``bound`` returns. Certified: ``lower <= probability <= upper``, whether or not the run converged.

    Attributes
    ----------
    lower, upper : float
    converged : bool
        Whether ``upper <= (1 + epsilon) * lower``, or every scenario is decided.
    reason : str
        Why the run ended.
    problem, epsilon, budget
        As they were given.
    method : str
    seconds : float
    boxes : int
        How many boxes of scenarios the search opened.
    solves : int
        The scenarios that no stored certificate decided.
    lp_solves : int
        Those of them that went to an exact solver.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.bound(wb.load_network("abilene"))
    >>> result.gap <= 0.01
    True
    >>> list(result.contributions.columns)
    ['part', 'share', 'lower', 'upper']
    """

    budget: int | None
    boxes: int
    solves: int
    lp_solves: int
    _findings: Findings
    _certificates: Certificates

    @property
    def gap(self) -> float:
        """``upper / lower - 1``."""
        if self.lower > 0:
            return self.upper / self.lower - 1
        return math.inf if self.upper > 0 else 0.0

    @property
    def by_failures(self) -> "pd.DataFrame":
        """Certified bounds on Pr[the event, with exactly this many failures]: ``failures``, ``lower``, ``upper``."""
        rows = [(failures, *bounds) for failures, bounds in enumerate(self._findings.slices)]
        return data_frame(rows, ["failures", "lower", "upper"])

    @property
    def scenarios(self) -> "pd.DataFrame":
        """The likeliest scenarios that the search found to be in the event.

        ``failed`` maps parts to their failures, and ``probability`` is that of exactly this scenario. For a network,
        ``bottleneck`` names the surviving links that cannot carry what must cross them (none if a demand is cut off),
        which proves ``mlu_at_least``. For a mixture, ``case`` says in which. Cases that differ only in their traffic or
        loads share one row, whose ``probability`` is a lower bound on its sum over them.
        """
        names = self.problem.part_names
        rows = []
        for scenario in self._findings.scenarios:
            failed = {names[part]: failures for part, failures in scenario.failed}
            bottleneck = tuple(names[link] for link in scenario.bottleneck)
            rows.append((failed, scenario.probability, bottleneck, scenario.mlu_at_least, scenario.case))
        table = data_frame(rows, ["failed", "probability", "bottleneck", "mlu_at_least", "case"])
        if self._findings.cases is None:
            table = table.drop(columns="case")
        if not self.problem.routings:
            table = table.drop(columns=["bottleneck", "mlu_at_least"])
        return table

    @property
    def bottlenecks(self) -> "pd.DataFrame":
        """For each ``link``, the ``share`` of the proven risk in which it survives but is too small, largest first.

        It is a ranking, not a certified number. Shares need not sum to 1: a bottleneck may have several links, and a
        demand that is cut off has none. The index is the link's number among the parts.
        """
        found = self._findings
        if not self.problem.routings:
            raise InputError("only a network has bottlenecks; see `contributions` for the parts that fail")
        if found.saturating is None:
            raise InputError("this result was saved without its bottlenecks; run `bound(result.problem)` for them")
        shares = np.minimum(found.saturating / found.proven, 1) if found.proven else found.saturating
        table = data_frame(zip(self.problem.part_names, shares, strict=True), ["link", "share"])
        return table[table.link.isin(self.problem.link_names)].sort_values("share", ascending=False, kind="stable")

    @property
    def cases(self) -> "pd.DataFrame":
        """What each ``case`` of a mixture adds to the total: from ``lower`` to ``upper``, certified.

        That is its ``weight`` times its own probability, which lies from ``given_lower`` to ``given_upper``. Only the
        total is held to epsilon. ``share`` is the case's part of the lower bound.
        """
        if self._findings.cases is None:
            raise InputError("only the result of a Mixture has cases")
        mixture: Any = self.problem
        given_lower, given_upper = self._findings.cases.T
        lower = mixture.weights * given_lower * (1 - PRODUCT_ERROR)
        upper = np.minimum(mixture.weights * given_upper * (1 + PRODUCT_ERROR), 1)
        share = lower / lower.sum() if lower.any() else lower
        rows = zip(mixture.labels, mixture.weights, lower, upper, share, given_lower, given_upper, strict=True)
        return data_frame(rows, ["case", "weight", "lower", "upper", "share", "given_lower", "given_upper"])

    @property
    def contributions(self) -> "pd.DataFrame":
        """For each ``part``, the ``share`` of the risk that would go if it never failed, largest first.

        ``share`` is computed from the proven scenarios, and lies in the certified range ``lower`` to ``upper``. Shares
        sum to more than 1 where it takes several failures to do harm, and are negative where a failure helps. The
        index is the part's number. A part that is all but sure to fail has no share (NaN).
        """
        # The share is 1 - Pr[event | the part is whole] / Pr[event] = 1 - Pr[whole | event] / Pr[whole].
        found = self._findings
        whole = _chance_of_whole(self.problem)
        spared = found.proven - found.involving  # the proven mass in which the part is whole
        share = 1 - spared / found.proven / whole if found.proven else 0 * whole
        lower = upper = share
        total = found.proven + found.undecided
        if total:
            # The extremes are that all the undecided mass is in the event, with the part whole or with it failed.
            lower = 1 - ((spared + found.undecided) / total + SHARE_ERROR) / whole
            upper = np.minimum(1 - (spared / total - SHARE_ERROR) / whole, 1)
        if self.problem.monotone:
            lower = np.maximum(lower, 0)
        rows = zip(self.problem.part_names, np.clip(share, lower, upper), lower, upper, strict=True)
        table = data_frame(rows, ["part", "share", "lower", "upper"])
        return table.sort_values("share", ascending=False, kind="stable")

    def save(self, path: str | Path) -> None:
        """Write this result, its problem and its certificates to one file, which ``load_result`` reads.

        Parameters
        ----------
        path : str or Path
            A zip file, which is written whole or not at all.

        Examples
        --------
        >>> import workbench as wb
        >>> wb.bound(wb.load_network("abilene")).save("abilene.zip")
        """
        saving.write(path, vars(self))

    def _serves(self, problem: Problem) -> bool:
        """Whether a search of this other problem can start from our certificates."""
        return engine_for(problem) is engine_for(self.problem) and self._certificates.fit(problem)

    def _summary(self) -> Summary:
        inputs = f"epsilon={self.epsilon:g}, budget={self.budget}"
        effort = f"{self.seconds:.3g} s, {self.boxes:,} boxes, {self.solves:,} solves ({self.lp_solves:,} exact)"
        details = [("gap", f"{round_up(100 * self.gap, 2)}%"), ("inputs", inputs), ("effort", effort)]
        claim = f"{interval(self.lower, self.upper)}, certified by {self.method}"
        return self._summarise(claim, "certified lower and upper bound", inputs, details)


def load_result(path: str | Path) -> Bounds:
    """Read what ``Bounds.save`` or a checkpoint wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Bounds
        With its problem and its certificates, so ``bound(result.problem, reuse=result)`` goes on from it.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.bound(wb.load_network("abilene"), epsilon=0.5).save("rough.zip")
    >>> rough = wb.load_result("rough.zip")
    >>> wb.bound(rough.problem, epsilon=0.001, reuse=rough).converged
    True
    """
    return Bounds(**saving.read(path))


def no_estimate(samples: int, hit: str) -> str:
    """Why a result has no point estimate."""
    if samples == 0:
        return "no estimate, since no scenario was sampled"
    return f"no estimate, since no sample of {samples:,} {hit}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(_Probability[P]):
    """What ``estimate`` returns: ``lower <= probability <= upper`` with confidence ``1 - delta``, however it ended.

    Attributes
    ----------
    estimate : float
        A sampled guide, which is unbiased. It is NaN if there is no evidence for one: the run did not converge, and
        no sample was in the event.
    standard_error : float
        Of ``estimate``. It is a guide too, and no guarantee: it cannot show a way to fail that no sample has met. If
        the interval has closed and says more than the samples do, it is half the interval's width.
    lower, upper : float
        These two hold with the stated confidence.
    converged : bool
        Whether ``estimate`` is within a factor ``1 + epsilon`` of every value in that interval.
    reason : str
        Why the run ended.
    certified : tuple of float
        The bounds that the search proved before sampling.
    samples : int
    seed : int or None
        It repeats the run, and is None if a generator was given.
    problem, epsilon, delta
        As they were given.
    method : str
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> guess = wb.estimate(wb.load_network("abilene", p=0.1), epsilon=0.05, rng=0)
    >>> guess.certified[0] <= guess.lower <= guess.estimate <= guess.upper <= guess.certified[1]
    True
    """

    estimate: float
    standard_error: float = math.nan
    delta: float
    samples: int
    certified: tuple[float, float]
    seed: int | None
    _spared: Any = math.nan  # (parts,): Pr[the part is whole | the event]

    @property
    def contributions(self) -> "pd.DataFrame":
        """For each ``part``, the ``share`` of the risk that would go if it never failed, largest first.

        It is a sampled guide, with the meaning of ``Bounds.contributions``. It is NaN if there is no estimate.
        """
        share = np.minimum(1 - self._spared / _chance_of_whole(self.problem), 1)
        if self.problem.monotone:
            share = np.maximum(share, 0)
        table = data_frame(zip(self.problem.part_names, share, strict=True), ["part", "share"])
        return table.sort_values("share", ascending=False, kind="stable")

    def _guarantee(self) -> str:
        return display.confidence(self.delta)

    def _summary(self) -> Summary:
        confidence = self._guarantee()
        holds = f"in {interval(self.lower, self.upper)} {confidence} by {self.method}"
        if math.isnan(self.estimate):
            point = no_estimate(self.samples, "was in the event")
            claim = f"{point}; the probability is {holds}"
        else:
            point = f"{self.estimate:.4g}, with a standard error of {self.standard_error:.2g} (a sampled guide)"
            claim = f"{self.estimate:.4g} {holds}" if self.converged else f"{point}; the probability is {holds}"
        inputs = f"epsilon={self.epsilon:g}, delta={self.delta:g}, seed={self.seed}"
        details = [
            ("estimate", point),
            ("certified", interval(*self.certified)),
            ("inputs", inputs),
            ("effort", f"{self.seconds:.3g} s, {self.samples:,} samples"),
        ]
        return self._summarise(claim, f"the interval holds {confidence}", inputs, details)
