"""The paper's optimisation problems in cvxpy, unsolved, to be read and changed.

Each builder takes the arguments of the function of the same name in ``wb``, ``wb.study`` or ``wb.programs``, and that
function solves what it builds. The builders are in the files beside this one. ``ingredients/`` prepares their data,
and ``repair/`` turns any solver's values into a cover.
"""

from workbench.formulations.flows import mlu, slack_mlu
from workbench.formulations.formulation import Formulation
from workbench.formulations.indicator import concave_overestimator, indicator_rlt
from workbench.formulations.policies import (
    affine_policy,
    affine_rlt,
    moment_relaxation,
    polynomial_policy,
    polynomial_rlt,
    sos_policy,
)
from workbench.formulations.protection import gen_r3
from workbench.formulations.worst_case import worst_case_mlu

__all__ = [
    "Formulation",
    "affine_policy",
    "affine_rlt",
    "concave_overestimator",
    "gen_r3",
    "indicator_rlt",
    "mlu",
    "moment_relaxation",
    "polynomial_policy",
    "polynomial_rlt",
    "slack_mlu",
    "sos_policy",
    "worst_case_mlu",
]
