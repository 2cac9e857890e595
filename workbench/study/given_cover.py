"""A cover that the user supplies is tried on the likeliest scenarios before any number is made from it.

That catches a wrong cover where it would do most harm. It is no proof, so the result says that the rest is trusted.
"""

import contextlib

import numpy as np

from workbench.counting import KnapsackSet
from workbench.display import counted, listed
from workbench.errors import InputError
from workbench.formulations.ingredients.checks import Single
from workbench.formulations.ingredients.likely import likeliest_points
from workbench.study.problems import Checker, point_p, scenarios_of

_POINTS = 10_000  # that are tried if time allows
_FIRST_BATCH = 256  # of those, tried however slow they are; each later batch is as large as all before it
_SECONDS = 1.0  # after which no new batch is begun


def sets_on_slice(cover: tuple[KnapsackSet, ...], failures: int) -> list[KnapsackSet]:
    """The cover's sets on one slice. A cover of other slices says nothing about this one, which then counts whole."""
    members = [member.on_slice(failures) for member in cover if member.failures in (None, failures)]
    if cover and not members:
        return [KnapsackSet(np.zeros(cover[0].dimension), 0, failures=failures)]
    return members


def try_cover(cover: tuple[KnapsackSet, ...], budget: int, checker: Checker) -> str:
    """Refuse a cover that misses a likely scenario of the event. Otherwise return a sentence on what is trusted.

    Scenarios with more than ``budget`` failures count whole whatever the cover says, so they are not tried.
    """
    points = likeliest_points(point_p(checker.problem), budget, _POINTS)
    tried = 0
    started = None
    with checker.deadline as deadline, contextlib.suppress(ArithmeticError):  # a scenario may be too hard to classify
        while tried < len(points):
            batch = points[tried : max(2 * tried, _FIRST_BATCH)]
            missed = _outside(cover, batch[checker.points(batch)])
            if len(missed):
                raise InputError(
                    f"the cover misses a scenario of the event, in which {_failures(checker.problem, missed[0])}. "
                    f"It may have been made for another problem than {checker.problem.name}, or for other settings"
                )
            tried += len(batch)
            if started is None:  # the first batch may have had to compile
                started = deadline.elapsed
            if deadline.elapsed - started > _SECONDS:
                break
    return f"the given cover was tried on {counted(tried, 'likeliest scenario')}, and is trusted beyond those"


def _outside(cover: tuple[KnapsackSet, ...], points: np.ndarray) -> np.ndarray:
    """Those of the points that the pipeline would leave uncounted."""
    slices = {member.failures for member in cover}
    if cover and None not in slices:
        points = points[np.isin(points.sum(axis=1), np.array(list(slices)))]
    for member in cover:
        if len(points):
            points = points[~member.contains(points)]
    return points


def _failures(problem: Single, point: np.ndarray) -> str:
    """Such as ``A-B (1 of 2) and C-D fail``."""
    scenario = scenarios_of(problem, point[None])[0]
    names = []
    for part in np.flatnonzero(scenario):
        size = problem.part_sizes[part]
        share = f" ({scenario[part]} of {size})" if size > 1 else ""
        names.append(problem.part_names[part] + share)
    if not names:
        return "nothing fails"
    return f"{listed(names)} {'fails' if len(names) == 1 else 'fail'}"
