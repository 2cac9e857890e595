"""A user's own convex program, and the policies, relaxations and covers that bound its event."""

from workbench.programs.cones import Cone
from workbench.programs.program import TwoStageProgram
from workbench.programs.relaxations.covers import affine_cover, chance_cover, rlt_cover
from workbench.programs.relaxations.hierarchy import concave_overestimator, indicator_rlt
from workbench.programs.relaxations.moments import concave_envelope, moment_bound
from workbench.programs.relaxations.policies import (
    affine_policy,
    affine_rlt,
    moment_relaxation,
    polynomial_policy,
    polynomial_rlt,
    sos_policy,
)

__all__ = [
    "Cone",
    "TwoStageProgram",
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
