"""The likeliest points of each slice, on which a cover is tried or judged."""

import numpy as np

_LEAST_CHANCE = 1e-300  # stands for 0, so that every logarithm is finite


def likeliest_points(p: np.ndarray, budget: int, most: int) -> np.ndarray:
    """About ``most`` possible 0/1 points with up to ``budget`` ones, as rows, the likeliest first.

    Each slice gets an equal share, and passes on what it cannot use. The entries of x are ranked by their odds of
    failing. A slice's points are then the best that come from those of the slice before, by one more failure of a
    lower rank than any so far. So no point is made twice.
    """
    log_odds = np.log(np.maximum(p, _LEAST_CHANCE)) - np.log(np.maximum(1 - p, _LEAST_CHANCE))
    ranked = np.argsort(-log_odds, kind="stable")
    points = np.zeros((1, len(p)), np.int8)
    last_rank = np.array([-1])
    scores = np.zeros(1)  # the logarithm of each point's probability, apart from a constant
    all_points = [points]
    all_scores = [scores]
    for slices_left in range(budget, 0, -1):
        share = 1 + max(most - sum(map(len, all_points)), 0) // slices_left
        parent, rank = np.nonzero(np.arange(len(p)) > last_rank[:, None])
        candidates = scores[parent] + log_odds[ranked[rank]]
        best = np.argsort(-candidates, kind="stable")[:share]
        scores = candidates[best]
        last_rank = rank[best]
        points = points[parent[best]]
        points[np.arange(len(points)), ranked[last_rank]] = 1
        all_points.append(points)
        all_scores.append(scores)

    points = np.vstack(all_points)[np.argsort(-np.concatenate(all_scores), kind="stable")]
    possible = ~points[:, p == 0].any(axis=1) & points[:, p == 1].all(axis=1)
    return points[possible]
