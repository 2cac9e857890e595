"""One position of all the controls, as a problem and as the call that solves it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from workbench.clock import seconds_allowed
from workbench.networks.model import Network
from workbench.problems import Problem

if TYPE_CHECKING:
    from workbench.programs import TwoStageProgram

NETWORKS_ONLY: dict[str, Any] = {"demand_scale": 1.0, "routing": None, "router_p": None}  # as they change nothing


def leaves(problem: Problem) -> "tuple[Network | TwoStageProgram, ...]":
    return cast(Any, problem.leaves)


def only_networks(problem: Problem) -> bool:
    return all(leaf.routings for leaf in problem.leaves)


@dataclass(frozen=True)
class Settings:
    """None keeps the problem's own value."""

    source: str | Problem  # a name or path that is still to be loaded, or the problem that ``explore`` was given
    p: float | None
    part_p: tuple[tuple[str, float], ...]
    threshold: float | None
    demand_scale: float
    routing: str | None
    router_p: float | None
    budget: int | None
    epsilon: float
    time_limit: float | None

    @property
    def seconds(self) -> float:
        return seconds_allowed(self.time_limit)

    def problems(self, loaded: Problem) -> tuple[Problem, Problem]:
        """The problem before and after the probabilities of single parts are set."""
        common = loaded.replace(**self._common()) if self._common() else loaded
        return common, common.replace(p=dict(self.part_p)) if self.part_p else common

    def options(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "budget": self.budget, "time_limit": self.time_limit}

    def call(self, variable: str) -> str:
        """Python for the same question. ``variable`` names a problem that was given as an object."""
        problem = f"wb.load_network({self.source!r})" if isinstance(self.source, str) else variable
        steps = self._common(), {"p": dict(self.part_p)} if self.part_p else {}
        changes = "".join(f".replace({_arguments(step)})" for step in steps if step)
        return f"wb.bound({problem}{changes}, {_arguments(self.options())})"

    def _common(self) -> dict[str, Any]:
        unchanged = {"p": None, "threshold": None} | NETWORKS_ONLY
        return {name: getattr(self, name) for name, same in unchanged.items() if getattr(self, name) != same}


def _arguments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())
