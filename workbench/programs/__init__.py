"""A user's own convex program, and the policies, relaxations and covers that bound its event.

Those live in ``workbench.relaxations``, which builds on this package, so they load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from workbench.clock import uninterrupted
from workbench.programs.cones import Cone
from workbench.programs.program import TwoStageProgram

if TYPE_CHECKING:
    from workbench.relaxations import (
        affine_cover,
        affine_policy,
        affine_rlt,
        chance_cover,
        concave_envelope,
        concave_overestimator,
        indicator_rlt,
        moment_bound,
        moment_relaxation,
        polynomial_policy,
        polynomial_rlt,
        rlt_cover,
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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'workbench.programs' has no attribute {name!r}")
    with uninterrupted():
        relaxations = import_module("workbench.relaxations")
    return getattr(relaxations, name)


def __dir__() -> list[str]:
    return __all__
