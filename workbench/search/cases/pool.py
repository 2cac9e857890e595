"""The engines of a problem's cases. Only a few are *awake* at once, and the others *rest* as snapshots."""

from typing import Any

from workbench.clock import Deadline
from workbench.problems import Problem
from workbench.search.cases.snapshots import Key, Snapshot, Snapshots
from workbench.search.certificates import Certificates
from workbench.search.engine import Engine
from workbench.search.engines import engine_for

MOST_AWAKE = 8  # engines, each of which may hold hundreds of megabytes


class EnginePool:
    """Wakes a case's engine when it is asked for, and puts to rest the one that has been idle longest.

    case: ``case(problem, key)`` is the problem of a case.
    earlier: the certificates of an earlier search, of this question or of another.
    """

    def __init__(
        self, problem: Problem, case: Any, epsilon: float, deadline: Deadline, earlier: Snapshots | None
    ) -> None:
        self.problem = problem
        self.case = case
        self.epsilon = epsilon
        self.deadline = deadline
        self.earlier = earlier
        self.awake: dict[Key, Engine] = {}  # the one that was asked for last comes last
        self._snapshots: dict[Key, Snapshot] = {}
        if earlier is not None and earlier.listing is not None:
            self._snapshots = dict(earlier.by_key)
        self._unchanged: set[Key] = set()  # the awake engines that have made no step since their snapshots
        self._last_rested: tuple[str, Certificates] | None = None  # its kind of engine, and its certificates

    def engine(self, key: Key, budget: int | None) -> Engine:
        """The engine of a case. Whoever steps it must then call ``note_step``."""
        if key in self.awake:
            engine = self.awake.pop(key)
        else:
            if len(self.awake) >= MOST_AWAKE:
                self._rest(next(iter(self.awake)))
            engine = self._wake(key, budget)
        self.awake[key] = engine
        return engine

    def note_step(self, key: Key) -> None:
        self._unchanged.discard(key)

    def own_bounds(self, key: Key) -> tuple[float, float]:
        """The bounds that a case's own search has proven, given that case."""
        lower = 0.0
        upper = 1.0
        for known in self._snapshots.get(key), self.awake.get(key):
            if known is not None:
                lower = max(lower, known.lower)
                upper = min(upper, known.upper)
        return lower, upper

    def snapshots(self) -> dict[Key, Snapshot]:
        """Of all cases that have had an engine, as they are now."""
        for key in self.awake:
            self._take_snapshot(key)
        return dict(self._snapshots)

    def close(self) -> None:
        for engine in self.awake.values():
            engine.close()

    def _wake(self, key: Key, budget: int | None) -> Engine:
        problem = self.case(self.problem, key)
        snapshot = self._snapshots.get(key)
        resumes = snapshot is not None and snapshot.certificates.answer(problem, budget)
        certificates: Certificates | None
        if snapshot is None:
            certificates = self._borrowed(key, problem)
        elif resumes:
            certificates = snapshot.certificates
        else:
            certificates = snapshot.certificates.portable()
        if type(certificates) is Certificates:  # they hold nothing, so an engine need not know of them
            certificates = None
        engine = engine_for(problem)(
            problem, epsilon=self.epsilon, budget=budget, deadline=self.deadline, certificates=certificates
        )
        if snapshot is not None and resumes:
            engine.tighten(snapshot.lower, snapshot.upper)
        return engine

    def _borrowed(self, key: Key, problem: Problem) -> Certificates | None:
        """Certificates that are valid for a new case: those of that case in the earlier search, or of the last case."""
        offers = []
        if self.earlier is not None and key in self.earlier.by_key:
            offers.append((self.case(self.earlier.problem, key)._engine, self.earlier.by_key[key].certificates))
        if self._last_rested is not None:
            offers.append(self._last_rested)
        for kind, certificates in offers:
            if kind == problem._engine and certificates.fit(problem):
                return certificates.portable()
        return None

    def _rest(self, key: Key) -> None:
        self._take_snapshot(key)
        self._unchanged.discard(key)
        self._last_rested = self.case(self.problem, key)._engine, self._snapshots[key].certificates
        self.awake.pop(key).close()

    def _take_snapshot(self, key: Key) -> None:
        if key in self._unchanged:
            return
        engine = self.awake[key]
        old = self._snapshots.get(key)
        # An engine that cannot resume starts again, and may not yet have caught up with its old snapshot.
        if old is None or engine.upper - engine.lower <= old.upper - old.lower:
            findings = engine.findings()
            self._snapshots[key] = Snapshot(float(engine.lower), float(engine.upper), findings, engine.certificates)
        self._unchanged.add(key)
