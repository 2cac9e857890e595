"""Safe regions of a linear program that reach right up to a cut.

In a grid, the main cut says that the generators left cannot meet the load. On its safe side, turn all generators down
alike until they just meet it. If the lines can carry that, the scenario is safe, since it has more capacity still.

In general, call a column *moving* if its part weighs in the cut and has a worst state. The *corner* is x with each such
part in that state. It lies beyond the cut. For a scenario z on the safe side, the line from the corner to z meets the
cut at

    corner + (z - corner) / t,    where t = 1 - cut(z) / cut(corner), which is at least 1.

This point is worse than z, so a solution there serves z too. Take a solution that is affine in that point, as a basis
gives. Its slack is  slack(corner) + shifts (z - corner) / t.  Multiplied by t, this keeps its sign and is affine in z.
So each row of the system gives one row of a safe region, and the basis need hold only on the cut itself.
"""

from typing import NamedTuple, cast

import numpy as np

from workbench import effort
from workbench.programs.proofs.affine import at, barring, capped_losses, flip_signs, from_flips, greatest, least
from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING
from workbench.programs.proofs.prover import Prover
from workbench.programs.proofs.solutions import plainly_too_costly, slack_and_sizes
from workbench.programs.proofs.solvers import Answer, LazySimplex
from workbench.programs.proofs.system import System, rounding

_CUTS_TRIED = 4  # in search of one that is tight
_WIDE = 0.5  # the share of all failures that some cut must weigh; if none does, it is quicker to branch on their parts
_MOST_WIDE = 200  # cuts that are looked at
_BARRED = 1e-9  # a value of a cut, whose largest term is 1, that is more than rounding
_DIGITS = 9  # of cuts that agree so far, the oldest is always taken, so that their boxes share a convolution
_STRENGTHS = 0.25, 0.5, 1, 3, 10  # how far the likeliest part is failed, in search of a first cut
_NEARLY = 0.99  # a part that has wholly failed would leave the multipliers degenerate


class _Meeting(NamedTuple):
    """Where a scenario meets a cut on its way to the corner."""

    cut: np.ndarray
    point: np.ndarray


class BesideCut:
    """The method, for a linear program. ``p`` is the chance of each column."""

    def __init__(self, prover: Prover, p: np.ndarray) -> None:
        self.prover = prover
        self.p = p
        self._has_begun = False

    def decide(self, x: np.ndarray, order: np.ndarray) -> None:
        """Solve where x meets a cut. That may give a region that holds x, or a tighter cut to try next."""
        regions = self.prover.regions
        first_new = regions.count
        if not self._has_begun and not len(regions.cuts):
            self._seek_first_cut()
        self._has_begun = True

        for _ in range(_CUTS_TRIED):
            if regions.holds(x, first_new):
                return
            cuts = regions.cuts
            self.prover.spend(effort.meeting(cuts.size))
            meeting = _first_meeting(self.prover.system, self.p, cuts, x)
            solved = None if meeting is None else self._solve(meeting.point)
            if meeting is None or solved is None:
                return
            solver, answer = solved
            if answer.y is not None and not plainly_too_costly(solver.system, meeting.point, answer.y):
                self._keep_region(solver, solver.refined(answer.y), x, meeting)
                return
            if not self.prover.keep_cut(solver, meeting.point, answer):
                return

    def _solve(self, point: np.ndarray) -> tuple[LazySimplex, Answer] | None:
        solvers = self.prover.solvers
        solved = solvers.solve(point, LazySimplex, solvers.scalings[0], minimize=True)
        return cast(tuple[LazySimplex, Answer] | None, solved)

    def _seek_first_cut(self) -> None:
        """Fail each harmful part in proportion to its chance, and ever more so, until there is no solution."""
        direction = np.nan_to_num(self.prover.system.worst) * self.p
        if not direction.any():
            return
        for strength in _STRENGTHS:
            point = np.minimum(direction * (strength / direction.max()), _NEARLY)
            solved = self._solve(point)
            if solved is None:
                return
            solver, answer = solved
            if self.prover.keep_cut(solver, point, answer):
                return

    def _keep_region(self, solver: LazySimplex, y: np.ndarray, x: np.ndarray, meeting: _Meeting) -> None:
        """Keep the safe region of the basis at the meeting, whose solution is y, if that region holds x."""
        self.prover.spend(self.prover.response_work)
        rows = _rows_beside(solver.system, x, meeting, y, solver.response(meeting.point, y))
        if rows is not None and (at(rows, x) >= 0).all():
            self.prover.keep_safe(rows, adjoining=meeting.cut)


def _moving(system: System, cuts: np.ndarray) -> np.ndarray:
    """For a cut or for each, whether each column is moving."""
    weighs = cuts[..., 1:] != 0
    if len(system.starts) < system.m:  # a part weighs if any of its columns does
        weighs = np.logical_or.reduceat(weighs, system.starts, axis=-1)[..., system.part]
    return weighs & ~np.isnan(system.worst)


def _first_meeting(system: System, p: np.ndarray, cuts: np.ndarray, x: np.ndarray) -> _Meeting | None:
    """The nearest meeting with a wide cut that no other cut bars. If all are barred, the nearest with any cut.

    A cut is *wide* if its moving columns have most of the chance of failure. None if x meets no wide cut.
    """
    moving = _moving(system, cuts)
    to_corner = np.where(moving, system.worst - x, 0)  # (cuts, columns)
    value = at(cuts, x)
    rise = (cuts[:, 1:] * to_corner).sum(axis=1)
    met = np.flatnonzero(value + rise > 0)
    distances = np.round(-value[met] / rise[met], _DIGITS)
    met = met[np.argsort(distances, kind="stable")]
    wide = met[moving[met] @ p > _WIDE * p.sum()][:_MOST_WIDE]
    if not len(wide):
        return None

    candidates = np.append(wide, met[0])
    points = x - to_corner[candidates] * (value[candidates] / rise[candidates])[:, None]
    unbarred = np.flatnonzero((at(cuts, points[:-1]) < _BARRED).all(axis=1))
    chosen = unbarred[0] if len(unbarred) else -1
    return _Meeting(cuts[candidates[chosen]], points[chosen])


def _rows_beside(
    system: System, x: np.ndarray, meeting: _Meeting, y: np.ndarray, response: np.ndarray
) -> np.ndarray | None:
    """Rows such that a scenario is safe if all are at least 0 there and the cut does not hold.

    They come from substituting y + response (z - meeting point) into the system, so neither y nor the response is
    believed. None if rounding would hide what matters.
    """
    cut = meeting.cut
    moving = _moving(system, cut)
    corner = np.where(moving, system.worst, x)
    depth = at(cut, corner)
    terms_of_depth = np.abs(cut[1:] * (moving | (x != 0))).sum()
    if not CANCELLATION * depth > terms_of_depth:
        return None
    pull = cut[1:] * moving / depth  # t = pull'(corner - z)

    # t times the slack is shifts (z - corner).
    y, response = _solution_at_corner(system, corner, meeting.point, y, response)
    slack, slack_sizes = slack_and_sizes(system, corner, y)
    own_shifts = system.dense_R[:, 1:]
    moves = system.G_size @ np.abs(response)
    shifts = own_shifts - system.G @ response - np.outer(slack, pull)
    allowed = system.allowance(np.abs(own_shifts) + moves + np.outer(slack_sizes, np.abs(pull)))
    inaccurate = ~(allowed.min(axis=0) >= 0)  # for each column
    if inaccurate[moving].any():
        return None
    shifts[np.abs(shifts) <= allowed] = 0

    # A row that nothing shifts always holds, and an equality is two inequalities.
    shifted = np.flatnonzero(shifts.any(axis=1))
    equalities = shifted[shifted < system.cost]
    numbers = np.append(shifted, equalities)
    shifts = np.vstack([shifts[shifted], -shifts[equalities]])
    largest_t = greatest(np.append(pull @ corner, -pull)[None], system.starts)[0]
    rows = _rows_of(shifts, x, corner, moving, largest_t)

    # What looks like a tie in a row with a big-M may be a shortfall that was rounded away, so such a row must do more.
    sizes = np.abs(rows).sum(axis=1, keepdims=True)
    in_doubt = ~(least(rows, system.starts) > CANCELLATION * ROUNDING * sizes[:, 0])
    rows = rows[in_doubt]
    numbers = numbers[in_doubt]
    terms = np.column_stack([(system.G_size @ np.abs(y))[numbers], moves[numbers], system.dense_R[numbers]])
    rows[:, :1] += CANCELLATION * np.minimum(rounding(sizes[in_doubt], terms), 0)
    always_holds = least(rows, system.starts) >= -ROUNDING * np.abs(rows[:, 0])

    # A column that is not moving may not flip if that would move the cut, or if its shifts are inaccurate.
    barred = ~moving & (inaccurate | (cut[1:] != 0))
    return np.vstack([barring(x, barred), rows[~always_holds]])


def _rows_of(shifts: np.ndarray, x: np.ndarray, corner: np.ndarray, moving: np.ndarray, largest_t: float) -> np.ndarray:
    """Rows that are at least 0 only where t times the slack is, given its shifts, (rows, m).

    A column that is not moving shifts the slack in full, so its shift too is multiplied by t. A gain is left out, and a
    loss is charged at the largest t.
    """
    slopes = shifts[:, moving]
    constants = -slopes @ corner[moving]
    sizes = np.abs(constants) + np.abs(slopes).sum(axis=1)
    losses = np.minimum(shifts[:, ~moving] * flip_signs(x[~moving]), 0) * largest_t
    others = from_flips(x[~moving], constants, capped_losses(sizes[:, None], losses))

    rows = np.empty((len(shifts), 1 + len(x)))
    rows[:, np.append(True, ~moving)] = others
    rows[:, np.append(False, moving)] = slopes
    return rows


def _solution_at_corner(
    system: System, corner: np.ndarray, point: np.ndarray, y: np.ndarray, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solution y at a point, carried to the corner by its response, and that response.

    In both, the variables that are best left at a limit are put there.
    """
    at_corner = y + response @ (corner - point)
    variables, limits = system.eased
    at_corner[variables] = at(limits, corner)
    response = response.copy()
    response[variables] = limits[:, 1:]
    sizes = 1 + np.abs(y) + np.abs(response) @ np.abs(corner - point)
    at_corner[np.abs(at_corner) <= system.tolerance * sizes] = 0
    return at_corner, response
