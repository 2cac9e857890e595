"""The box search for a general program, in which a failure may help as well as hurt.

At a box's usual scenario, a checked solution or checked multipliers give a region that is all safe or all in the event.
The columns that can flip together inside that region stay free, and the search branches on the others, heaviest child
first. ``lower`` is the mass of the boxes in the event, and ``upper`` adds whatever is not yet decided.

Where the event in a box is one half-space, the box is not split but measured by convolution. No grid can decide a
scenario that lies on the cut itself. So when a finer grid stops helping, boxes alone get a turn before the next one.
When there is no room for a finer grid, they take over.
"""

import dataclasses
import functools

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import FREE, compile_kernels
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.regions import Regions
from workbench.search.cuts.counted import CountedCuts, compile_counting
from workbench.search.engine import Engine, Reason
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.program import measures
from workbench.search.program.boxes import OPEN, no_boxes
from workbench.search.program.certificates import ProgramCertificates, Question
from workbench.search.program.convolution import FIRST_CELLS, Halves
from workbench.search.program.odds import odds_of
from workbench.search.program.partition import STEP_WORK, UNDERFLOW, Partition
from workbench.search.program.sampling import ProgramClassifier, ProgramCutClassifier, Sources
from workbench.search.program.splitting import ROWS_PER_BOX, Probe, split
from workbench.search.remainder import Classifier, CutClassifier, Remainder
from workbench.verdicts import UNDECIDED

_FIRST_WORK = 5e-4  # of a step; enough to decide a program that is one half-space


class ProgramSearch(Engine):
    """The ``Engine`` for a ``TwoStageProgram``."""

    method = "box search on checked certificates"
    has_cuts = True

    def __init__(
        self,
        program: TwoStageProgram,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: ProgramCertificates | None = None,
    ) -> None:
        super().__init__(program, epsilon=epsilon, budget=budget, deadline=deadline)
        system = system_of(program)
        regions = None if certificates is None else certificates.regions_for(system)
        self.states = program.states
        self.oracle = Oracle(system, regions, deadline, self.states.p)
        self._slices = self.slice_count(len(program.p))
        self._odds = odds_of(self.states.p, system.part, budget)
        if certificates is not None and certificates.answer(program, budget):
            self.partition = Partition(self.oracle, self._odds, self._slices, certificates.cells, certificates.boxes)
        else:
            self.partition = Partition(self.oracle, self._odds, self._slices, FIRST_CELLS)

        self.counted = CountedCuts(self)

        # What is left of the partitions that were dropped.
        self._past_findings: Findings | None = None  # the best of theirs
        self._past_work = 0.0
        self._past_solves = 0
        self._update_counts()

    @staticmethod
    def compile(program: TwoStageProgram, sampling: bool) -> None:
        _compile(sampling)

    @staticmethod
    def classifier(program: TwoStageProgram) -> Classifier:
        system = system_of(program)
        return ProgramClassifier(system, Regions(system.m), program.states)

    @staticmethod
    def restore(program: TwoStageProgram, record: Record, scenarios: tuple[Scenario, ...]) -> ProgramCertificates:
        return ProgramCertificates.restore(program, record)

    @property
    def certificates(self) -> ProgramCertificates:
        system = self.oracle.system
        boxes = self.partition.boxes
        return ProgramCertificates(
            fingerprint=system.fingerprint,
            sides=system.sides,
            regions=self.oracle.regions.copy(),
            question=Question(self.states.p, self.budget),
            boxes=boxes.resized(boxes.used),
            cells=self.partition.halves.finest,
        )

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.partition.boxes)

    def step(self) -> Reason | None:
        reason = None
        if self._blur_comes_first():
            self._reduce_blur()
        else:
            # Steps are short at first, so that an easy search stops soon. Adding up must stay a small part of each.
            work = self._work_so_far()
            stop = work + min(STEP_WORK, max(work / 4, _FIRST_WORK)) + effort.TABLE_ROW * self.partition.boxes.used
            reason = self.partition.advance(lambda: self._work_so_far() > stop)
        self._take_bounds_from(self.partition)
        self._update_counts()
        if self.partition.finished and not self.partition.halves.blurred:
            return self._why_finished(self.partition)
        self.counted.catch_up()
        return reason

    def _blur_comes_first(self) -> bool:
        """Whether the convolutions' grids leave most of what is undecided, or all that can still be decided."""
        partition = self.partition
        if partition.finished:
            return partition.halves.blurred > 0
        return partition.halves.blurred > partition.masses().undecided / 2

    def _reduce_blur(self) -> None:
        halves = self.partition.halves
        wanted = self.epsilon * self.upper
        if halves.stalled:
            halves.stalled = False  # so the next step refines, if it is still needed
            self._try_boxes_alone(halves.refinement_work(wanted))
        elif not halves.refine(wanted):
            self._drop(self.partition)
            self.partition = Partition(self.oracle, self._odds, self._slices, cells=0)

    def _try_boxes_alone(self, allowed_work: float) -> None:
        """Search afresh without convolutions, for so much work. That search takes over only if it decides everything.

        It stands in for a convolution, and so it knows no budget either.
        """
        trial = Partition(self.oracle, odds_of(self.states.p, self._odds.part, None), self._slices, cells=0)
        stop = self.oracle.work + allowed_work
        trial.advance(lambda: self.oracle.work + trial.work > stop)
        if trial.finished and self._why_finished(trial) is Reason.DECIDED:
            self._drop(self.partition)
            self.partition = trial
        else:
            self._take_bounds_from(trial)
            self._drop(trial)

    def _drop(self, partition: Partition) -> None:
        """Keep what the results need of a partition that will not go on."""
        self._past_findings = self._best_findings(partition)
        self._past_work += partition.work
        self._past_solves += partition.solves

    def _take_bounds_from(self, partition: Partition) -> None:
        proven, undecided = partition.masses()
        self.add_up(proven, undecided, partition.slack, UNDERFLOW)
        certain = partition.certain_probability() if undecided == 0 else None
        if certain is not None:  # then there is nothing to round
            self.tighten(certain, certain)

    def _work_so_far(self) -> float:
        return self.oracle.work + self.partition.work + self._past_work

    def _update_counts(self) -> None:
        self.boxes = self.partition.placed
        self.solves = self.partition.solves + self._past_solves
        self.lp_solves = self.oracle.solved
        self.work = self._work_so_far() + self.counted.work
        if self.partition.halves.groups:
            self.method = "box search and convolution on checked certificates"

    def _why_finished(self, partition: Partition) -> Reason:
        if len(partition.boxes.rows_with(UNDECIDED)):
            return Reason.NO_CERTIFICATE
        if not len(partition.boxes.rows_with(OPEN)):
            return Reason.DECIDED
        return Reason.UNDERFLOW if self.budget is None else Reason.BUDGET

    def findings(self) -> Findings:
        """The counted cuts may know likelier scenarios than the boxes have reached."""
        found = self._best_findings(self.partition)
        law = self.problem._law
        scenarios = {scenario.failed: scenario for scenario in found.scenarios}
        for states in self.counted.likely:
            failed = self.states.failed(self.states.columns(law.scenarios(states)))
            scenarios.setdefault(failed, Scenario(failed, float(law.probability(states))))
        likeliest = sorted(scenarios.values(), key=lambda scenario: -scenario.probability)
        return dataclasses.replace(found, scenarios=tuple(likeliest[:LISTED]))

    def _best_findings(self, partition: Partition) -> Findings:
        """The partition's, unless one that was dropped left less undecided."""
        past = self._past_findings
        if past is not None and past.undecided < partition.masses().undecided:
            return past
        return partition.findings(self.states, self.upper)

    def cut_classifier(self) -> CutClassifier:
        return ProgramCutClassifier(self.oracle.system, self.oracle.regions.copy(), self.states)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        if not self.partition.placed:
            return None
        proven, left = self.partition.left_to_draw(with_proven)
        sources = Sources(self.states, left)
        classifier = ProgramClassifier(self.oracle.system, self.oracle.regions.copy(), self.states)
        return Remainder(proven, sources.mass, sources.draw, classifier, self.partition.slack)


@functools.cache
def _compile(sampling: bool) -> None:
    """Run every kernel once, on one box of two parts: one that is in a cut, and one that is not."""
    compile_kernels()
    compile_counting()
    odds = odds_of(np.full(2, 0.5), np.arange(2), None)
    boxes = no_boxes(ROWS_PER_BOX, 2)
    box = np.full(2, FREE, np.uint8)
    split(boxes, odds, Regions(2).store, Probe(box.copy(), box.copy(), np.arange(2), False), 1.0, 0)
    measures.fewest_failures(boxes.states, odds, np.arange(1))

    halves = Halves(odds, slices=1, cells=FIRST_CELLS)
    halves.add(box[None], np.zeros(1, np.int32), np.array([[-0.5, 1.0, 0.0]]))
    for group in halves.groups:  # a group uses all the other kernels
        group.detail()
        group.peaks()
        group.likeliest(0)
        if sampling:
            group.draw(1, np.random.default_rng(0))
