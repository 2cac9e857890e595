"""How likely is it that random failures push a convex program's optimal value past a threshold?

The names below are the public interface, with those in the ``__all__`` of ``formulations``, ``counting``,
``programs``, ``study`` and ``plots``. Each loads on first use, because the solvers and the compiler take seconds to
import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from workbench.clock import uninterrupted
from workbench.errors import InputError

if TYPE_CHECKING:
    from workbench import counting, formulations, plots, programs, study
    from workbench.counting import KnapsackSet, count, sample
    from workbench.events import Event
    from workbench.explorer import explore
    from workbench.formats.load import load_network
    from workbench.networks.model import Network
    from workbench.planning.headroom import headroom
    from workbench.planning.loss import expected_loss
    from workbench.planning.plan import plan
    from workbench.planning.quantile import quantile
    from workbench.problems import Mixture
    from workbench.programs import TwoStageProgram
    from workbench.search.bound import bound
    from workbench.search.estimate import estimate
    from workbench.search.results import Bounds, Estimate, load_result
    from workbench.search.sweep import sweep
    from workbench.study.utilization import mlu

__all__ = [
    "Bounds",
    "Estimate",
    "Event",
    "InputError",
    "KnapsackSet",
    "Mixture",
    "Network",
    "TwoStageProgram",
    "bound",
    "count",
    "counting",
    "estimate",
    "expected_loss",
    "explore",
    "formulations",
    "headroom",
    "load_network",
    "load_result",
    "mlu",
    "plan",
    "plots",
    "programs",
    "quantile",
    "sample",
    "study",
    "sweep",
]

_HOMES = {
    "Bounds": "search.results",
    "Estimate": "search.results",
    "Event": "events",
    "KnapsackSet": "counting",
    "Mixture": "problems",
    "Network": "networks.model",
    "TwoStageProgram": "programs",
    "bound": "search.bound",
    "count": "counting",
    "estimate": "search.estimate",
    "expected_loss": "planning.loss",
    "explore": "explorer",
    "headroom": "planning.headroom",
    "load_network": "formats.load",
    "load_result": "search.results",
    "mlu": "study.utilization",
    "plan": "planning.plan",
    "quantile": "planning.quantile",
    "sample": "counting",
    "sweep": "search.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    with uninterrupted():
        module = import_module(f"workbench.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
