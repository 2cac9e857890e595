"""Safe regions of a linear program that reach right up to a cut.

Take the parts that weigh in a cut and have a worst state, and let the *apex* be x with each of them in that state. The
line from the apex to a scenario z meets the cut at a point that is worse than z, so a solution there serves z too: in a
grid, all generators are turned down alike until they just meet the load. A basis's policy need thus hold only on the
cut. With that point's denominator cleared, each of the policy's rows is still affine in z.
"""

import numpy as np

from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING, at, least
from workbench.programs.proofs.system import System, limited, rounding

_WIDE = 0.5  # the share of all failures that some cut must weigh; if none does, it is quicker to branch on their parts
_MOST_WIDE = 200  # cuts that are looked at
_BARRED = 1e-9  # a value of a cut, whose largest term is 1, that is more than rounding
_STRENGTHS = 0.25, 0.5, 1, 3, 10  # how far the likeliest part is failed, in search of a first cut
_NEARLY = 0.99  # a part that has wholly failed would leave the multipliers degenerate


def likely_points(system: System, p: np.ndarray) -> list[np.ndarray]:
    """Points that fail each harmful part in proportion to its chance, and ever more so."""
    way = np.nan_to_num(system.worst) * p
    return [np.minimum(way * (strength / way.max()), _NEARLY) for strength in _STRENGTHS if way.any()]


def first_cut_met(
    system: System, p: np.ndarray, cuts: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A cut, and where x meets it on its way to the apex. The cut is a wide one, unless another bars the way."""
    moving = _moving(system, cuts)
    ways = np.where(moving, system.worst - x, 0)
    now, rise = at(cuts, x), (cuts[:, 1:] * ways).sum(axis=1)
    met = np.flatnonzero(now + rise > 0)
    met = met[np.argsort(-now[met] / rise[met], kind="stable")]
    wide = met[moving[met] @ p > _WIDE * p.sum()][:_MOST_WIDE]
    if not len(wide):
        return None
    tried = np.append(wide, met[0])
    edges = x - ways[tried] * (now[tried] / rise[tried])[:, None]
    k = np.argmax(np.append((at(cuts, edges[:-1]) < _BARRED).all(axis=1), True))
    return cuts[tried[k]], edges[k]


def rows_beside(
    system: System, x: np.ndarray, cut: np.ndarray, edge: np.ndarray, y: np.ndarray, response: np.ndarray
) -> np.ndarray | None:
    """Rows a such that z is safe if the cut does not hold and every a'(1, z) >= 0.

    They check the policy y + response (z - edge), which is not believed. None if rounding would hide what matters.
    """
    moving = _moving(system, cut)
    apex = np.where(moving, system.worst, x)
    need = at(cut, apex)
    if not CANCELLATION * need > np.abs(cut[1:] * (moving | (x != 0))).sum():
        return None
    pull = cut[1:] * moving / need  # the denominator is pull'(apex - z)

    base, response, (eased, at_limits) = y + response @ (apex - edge), response.copy(), system.eased
    base[eased], response[eased] = at(at_limits, apex), at_limits[:, 1:]
    base[np.abs(base) <= system.tolerance * (1 + np.abs(y) + np.abs(response) @ np.abs(apex - edge))] = 0
    slack, sizes = system.slack(apex, base)
    shifts = system.dense_R[:, 1:] - system.G @ response - np.outer(slack, pull)
    sizes = np.abs(system.dense_R[:, 1:]) + system.G_size @ np.abs(response) + np.outer(sizes, np.abs(pull))
    allowed = system.allowance(sizes)
    if (allowed[:, moving] < 0).any():
        return None
    shifts[np.abs(shifts) <= allowed] = 0
    shifts = np.vstack([shifts, -shifts[: system.cost]])  # an equality is two inequalities
    rows = np.column_stack([-(shifts * moving) @ apex, shifts * moving])

    # The flip of any other part is multiplied by the denominator. One that would move the cut is not allowed.
    signs, farthest = 1 - 2.0 * x, -least(np.append(-pull @ apex, pull)[None], system.starts)[0]
    losses = np.minimum(shifts * signs, 0) * farthest
    losses[0, (allowed < 0).any(axis=0) | (cut[1:] != 0)] = -np.inf
    losses = limited(np.abs(rows).sum(axis=1, keepdims=True), losses) * ~moving
    rows += np.column_stack([losses @ x, losses * signs])

    # What looks like a tie in a row with a big-M may be a shortfall that was rounded away.
    terms = np.column_stack([system.G_size @ np.abs(np.column_stack([base, response])), system.dense_R])
    doubt = rounding(np.abs(rows).sum(axis=1, keepdims=True), np.vstack([terms, terms[: system.cost]]))
    rows[:, :1] += CANCELLATION * np.minimum(doubt, 0)
    return rows[least(rows, system.starts) < -ROUNDING * np.abs(rows[:, 0])]


def _moving(system: System, cuts: np.ndarray) -> np.ndarray:
    """For each cut, the columns of the parts that weigh in it and have a worst state."""
    weighs = cuts[..., 1:] != 0
    if len(system.starts) < system.m:
        weighs = np.logical_or.reduceat(weighs, system.starts, axis=-1)[..., system.part]
    return weighs & ~np.isnan(system.worst)
