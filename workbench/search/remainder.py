"""What a search hands to sampling: the scenarios that it has not decided, and a way to decide single ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from workbench.search.cuts.halfspaces import Cuts


class Classified(NamedTuple):
    verdicts: np.ndarray  # (scenarios,): SAFE, IN_EVENT or UNDECIDED
    work: float  # in nominal seconds
    learnt: Any = None  # new certificates, for ``Classifier.learn``
    cuts: Any = None  # from a ``CutClassifier``, the ``Cuts`` that it found


class Classifier:
    """Decides single scenarios. It is sent to an executor's workers, so it must pickle."""

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        """Decide each row, and leave ``self`` as it is. If ``seconds`` run out, only the first rows get a verdict."""
        raise NotImplementedError

    def learn(self, learnt: Any) -> None:
        """Take in the certificates that a call of ``classify`` found, so that later calls are quicker."""


class CutClassifier(Classifier):
    """Also says why: with its verdicts come cuts that hold in the scenarios of the event. See ``search.cuts``."""

    def first_cuts(self) -> "Cuts":
        """Those that are known before any scenario is classified."""
        raise NotImplementedError


@dataclass(frozen=True)
class Remainder:
    """The undecided part of a search: Pr[event] = proven + undecided * Pr[a drawn scenario is in the event]."""

    proven: float
    undecided: float
    draw: Callable[[int, np.random.Generator], np.ndarray]  # so many independent scenarios, one a row
    classifier: Classifier
    slack: float = 1e-9  # a bound on the relative rounding error of the two masses
