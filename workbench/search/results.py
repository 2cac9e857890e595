"""What ``bound`` and ``estimate`` return."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from workbench.display import availability, card, interval, minutes_per_year, nines, round_up
from workbench.errors import InputError
from workbench.problems import Problem, assumptions, caveat
from workbench.search import saving
from workbench.search.certificates import Certificates
from workbench.search.findings import Findings, Progress

if TYPE_CHECKING:
    import pandas as pd


P = TypeVar("P", bound=Problem)


def _table(rows: Any, columns: list[str]) -> "pd.DataFrame":
    import pandas as pd  # slow to import, and the command line never needs it

    return pd.DataFrame(list(rows), columns=columns)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Result(Generic[P]):
    lower: float
    upper: float
    converged: bool
    reason: str  # why the run ended
    problem: P
    method: str
    epsilon: float
    seconds: float
    _history: tuple[Progress, ...]

    @property
    def history(self) -> "pd.DataFrame":
        """How the interval closed: ``seconds``, ``lower``, ``upper``."""
        return _table(self._history, list(Progress._fields))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The routing that the number assumes, and any invented data that it rests on."""
        return assumptions(self.problem)

    @property
    def nines(self) -> tuple[float, float]:
        """A lower and an upper bound on -log10 of the probability, rounded outward to two decimals."""
        return nines(self.lower, self.upper)

    @property
    def minutes_per_year(self) -> tuple[float, float]:
        """The bounds as expected minutes in the event a year, rounded outward to four digits."""
        return minutes_per_year(self.lower, self.upper)

    def _assuming(self) -> str:
        return "".join(f", {assumption}" for assumption in self.assumptions)

    def _status(self) -> str:
        return f"{'converged' if self.converged else 'not converged'}: {self.reason}"

    def _card(self, guarantee: str, rows: list[tuple[str, Any]]) -> str:
        head = [("guarantee", guarantee), ("status", self._status()), ("method", self.method)]
        head += [("assumption", assumption) for assumption in self.assumptions]
        head += [("availability", availability(self.lower, self.upper))] if self.problem.routings else []
        tail = [("problem", repr(self.problem)), *(("note", note) for note in self.problem.notes)]
        title = f"Probability in {interval(self.lower, self.upper)}"
        return card(title + f" ({caveat(self.problem)})" * bool(caveat(self.problem)), head + rows + tail)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(_Result[P]):
    """Certified: ``lower <= probability <= upper``, whether or not the run converged."""

    budget: int | None
    boxes: int
    solves: int  # scenarios that no stored certificate decided
    lp_solves: int  # those of them that went to an exact solver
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
        return _table(((j, *row) for j, row in enumerate(self._findings.slices)), ["failures", "lower", "upper"])

    @property
    def scenarios(self) -> "pd.DataFrame":
        """The likeliest scenarios proven to be in the event.

        ``failed`` maps parts to their failures, and ``probability`` is that of exactly this scenario. For a network,
        ``bottleneck`` names the surviving links that cannot carry what must cross them (none if a demand is cut off),
        which proves ``mlu_at_least``. For a mixture, ``case`` says in which.
        """
        names = self.problem.part_names
        rows = [
            ({names[i]: k for i, k in s.failed}, s.probability, tuple(names[i] for i in s.bottleneck), s.mlu_at_least)
            for s in self._findings.scenarios
        ]
        table = _table(rows, ["failed", "probability", "bottleneck", "mlu_at_least"])
        if self._findings.cases is not None:
            table["case"] = [scenario.case for scenario in self._findings.scenarios]
        return table if self.problem.routings else table.drop(columns=["bottleneck", "mlu_at_least"])

    @property
    def bottlenecks(self) -> "pd.DataFrame":
        """For each ``link``, the ``share`` of the proven risk in which it survives but is too small, largest first.

        It is a ranking, not a certified number. Shares need not sum to 1: a bottleneck may have several links, and a
        demand that is cut off has none. The index is the link's number among the parts.
        """
        found, names = self._findings, self.problem.part_names
        if not self.problem.routings:
            raise InputError("only a network has bottlenecks; see `contributions` for the parts that fail")
        if found.saturating is None:
            raise InputError("this result was saved without its bottlenecks; run `bound(result.problem)` for them")
        shares = np.minimum(found.saturating / (found.proven or 1.0), 1)
        table = _table(zip(names, shares, strict=True), ["link", "share"])
        return table[table.link.isin({name for leaf in self.problem.leaves for name in leaf.link_names})].sort_values(
            "share", ascending=False, kind="stable"
        )

    @property
    def cases(self) -> "pd.DataFrame":
        """What each ``case`` of a mixture adds to the total: from ``lower`` to ``upper``, certified.

        That is its ``weight`` times its own probability, which lies from ``given_lower`` to ``given_upper``. Only the
        total is held to epsilon. ``share`` is the case's part of the lower bound.
        """
        mixture: Any = self.problem
        if (given := self._findings.cases) is None:
            raise InputError("only the result of a Mixture has cases")
        adds = np.minimum(mixture.weights[:, None] * given * [1 - 1e-15, 1 + 1e-15], 1)
        share = adds[:, 0] / (adds[:, 0].sum() or 1.0)
        rows = zip(mixture.labels, mixture.weights, *adds.T, share, *given.T, strict=True)
        return _table(rows, ["case", "weight", "lower", "upper", "share", "given_lower", "given_upper"])

    @property
    def contributions(self) -> "pd.DataFrame":
        """For each ``part``, the ``share`` of the risk that would go if it never failed, largest first.

        ``share`` is computed from the proven scenarios, and lies in the certified range ``lower`` to ``upper``. Shares
        sum to more than 1 where it takes several failures to do harm, and are negative where a failure helps. The
        index is the part's number. A part that is all but sure to fail has no share (NaN).
        """
        found = self._findings
        whole = self.problem.part_whole
        spared = found.proven - found.involving  # the proven mass in which the part is whole
        total = found.proven + found.undecided
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = np.where(whole > 1e-9, whole, np.nan)
            share = 1 - spared / found.proven / whole if found.proven else 0 * whole
            lower = 1 - ((spared + found.undecided) / total + 1e-9) / whole if total else share
            upper = np.minimum(1 - (spared / total - 1e-9) / whole, 1) if total else share
        if self.problem.monotone:
            lower = np.maximum(lower, 0)
        rows = zip(self.problem.part_names, np.clip(share, lower, upper), lower, upper, strict=True)
        return _table(rows, ["part", "share", "lower", "upper"]).sort_values("share", ascending=False, kind="stable")

    def save(self, path: str | Path) -> None:
        """Write this result, its problem and its certificates to one file, which ``load_result`` reads."""
        saving.write(path, vars(self))

    def _inputs(self) -> str:
        return f"epsilon={self.epsilon:g}, budget={self.budget}"

    def __repr__(self) -> str:
        return (
            f"Bounds({interval(self.lower, self.upper)}, certified by {self.method}{self._assuming()}, "
            f"{self._status()}; {self._inputs()}, {self.problem!r})"
        )

    def _repr_html_(self) -> str:
        effort = f"{self.seconds:.3g} s, {self.boxes:,} boxes, {self.solves:,} solves ({self.lp_solves:,} exact)"
        rows = [("gap", f"{round_up(100 * self.gap, 2)}%"), ("inputs", self._inputs()), ("effort", effort)]
        return self._card("certified lower and upper bound", rows)


def load_result(path: str | Path) -> Bounds:
    """Read what ``Bounds.save`` or a checkpoint wrote. ``bound(result.problem, reuse=result)`` goes on from it."""
    return Bounds(**saving.read(path))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(_Result[P]):
    """``lower <= probability <= upper`` with confidence ``1 - delta``, whether or not the run converged.

    If it converged, ``estimate`` is within a factor ``1 +- epsilon`` of every value in that interval.
    """

    estimate: float
    delta: float
    samples: int
    certified: tuple[float, float]  # the bounds that the search proved before sampling
    seed: int | None

    def _inputs(self) -> str:
        return f"epsilon={self.epsilon:g}, delta={self.delta:g}, seed={self.seed}"

    def _guarantee(self) -> str:
        return f"with {100 * (1 - self.delta):.12g}% confidence"

    def __repr__(self) -> str:
        return (
            f"Estimate({self.estimate:.4g} in {interval(self.lower, self.upper)} {self._guarantee()} by {self.method}"
            f"{self._assuming()}, {self._status()}; {self._inputs()}, {self.problem!r})"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("estimate", f"{self.estimate:.4g}"),
            ("certified", interval(*self.certified)),
            ("inputs", self._inputs()),
            ("effort", f"{self.seconds:.3g} s, {self.samples:,} samples"),
        ]
        return self._card(f"holds {self._guarantee()}", rows)
