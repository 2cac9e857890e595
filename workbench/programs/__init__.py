"""A user's own convex program, and the policies, relaxations and covers that bound its event."""

from workbench.programs.cones import Cone
from workbench.programs.covers import affine_cover, rlt_cover
from workbench.programs.hierarchy import concave_overestimator, indicator_rlt
from workbench.programs.moments import concave_envelope, moment_bound
from workbench.programs.policies import affine_policy, affine_rlt, polynomial_policy, polynomial_rlt
from workbench.programs.program import TwoStageProgram

__all__ = [
    "Cone",
    "TwoStageProgram",
    "affine_cover",
    "affine_policy",
    "affine_rlt",
    "concave_envelope",
    "concave_overestimator",
    "indicator_rlt",
    "moment_bound",
    "polynomial_policy",
    "polynomial_rlt",
    "rlt_cover",
]
