"""The paper's bounds for a program: policies, the hierarchy, moment bounds and covers. Users call them in ``programs``.

``workbench.formulations`` writes the optimisation problems. Here they are scaled, solved and checked.
"""

from workbench.relaxations.covers import affine_cover, chance_cover, rlt_cover
from workbench.relaxations.hierarchy import concave_overestimator, indicator_rlt
from workbench.relaxations.moments import concave_envelope, moment_bound
from workbench.relaxations.policies import (
    affine_policy,
    affine_rlt,
    moment_relaxation,
    polynomial_policy,
    polynomial_rlt,
    sos_policy,
)

__all__ = [
    "affine_cover",
    "affine_policy",
    "affine_rlt",
    "chance_cover",
    "concave_envelope",
    "concave_overestimator",
    "indicator_rlt",
    "moment_bound",
    "moment_relaxation",
    "polynomial_policy",
    "polynomial_rlt",
    "rlt_cover",
    "sos_policy",
]
