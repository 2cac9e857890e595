"""What both ways to a plan share: the designs tried so far, the best of them, and the proven least cost."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from workbench.planning.cheapest import Prices
from workbench.planning.offers import Offer
from workbench.planning.trials import Trial
from workbench.search.certificates import Certificates
from workbench.search.running import Run

PATIENCE = 1 / 8  # of the time limit, in counted work: a design that takes longer to decide is left in doubt
LEAST_PATIENCE = 1.0  # nominal seconds
LONG_LIMIT = 600.0  # seconds; a run with no time limit is as patient as one with this

MET_ALREADY = "the target is met as it is"
OUT_OF_REACH = "nothing on offer reaches the target"


class Risk(NamedTuple):
    """Certified bounds on the probability of overload under one design."""

    lower: float = 0.0
    upper: float = 1.0


class Planner(ABC):
    method: str

    def __init__(self, offer: Offer, target: float, run: Run) -> None:
        self.offer = offer
        self.prices = Prices(offer.cost)
        self.target = target
        self.run = run
        self.deadline = run.deadline
        time_limit = LONG_LIMIT if run.time_limit == math.inf else run.time_limit
        self.patience = max(PATIENCE * time_limit, LEAST_PATIENCE)
        self.best: np.ndarray | None = None  # the cheapest design that is certified to meet the target
        self.fallback = offer.nothing  # the one to show if there is none
        self.cost = math.inf  # of the best design
        self.cost_at_least = 0.0
        self.greedy_cost = math.inf
        self.risks: dict[bytes, Risk] = {}  # of each design that was tried
        self.certificates: Certificates | None = None  # of the latest trial, for the next
        self.work = 0.0

    @abstractmethod
    def search(self) -> str | None:
        """Look for the best design. Returns why it ended, or None if the deadline ended it."""

    def cost_of(self, design: np.ndarray) -> float:
        return math.fsum(self.offer.cost[design])

    def beats_best(self, design: np.ndarray) -> bool:
        """Whether it costs less than the best design so far."""
        return self.best is None or self.prices.total(design) < self.prices.total(self.best)

    def risk_of(self, design: np.ndarray) -> Risk:
        return self.risks.get(design.tobytes(), Risk())

    def was_tried(self, design: np.ndarray) -> bool:
        return design.tobytes() in self.risks

    def _trial(self, design: np.ndarray) -> Trial:
        return Trial(self.offer.for_search(design), self.target, self.deadline, self.certificates)

    def _record(self, design: np.ndarray, trial: Trial) -> None:
        self.risks[design.tobytes()] = Risk(trial.engine.lower, trial.engine.upper)
        self.certificates = trial.engine.certificates
        self.work += trial.engine.work
        if trial.meets and self.beats_best(design):
            self.best = design
            self.cost = self.cost_of(design)
            self._raise_least_cost(0.0)

    def _raise_least_cost(self, proven: float) -> None:
        self.cost_at_least = min(max(self.cost_at_least, proven), self.cost)
        self.run.note(self.cost_at_least, self.cost)
