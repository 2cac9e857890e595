"""One position of all the controls, as a problem and as the call that solves it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from workbench.explorer.sources import Source
from workbench.networks.model import Network
from workbench.problems import Problem

if TYPE_CHECKING:
    from workbench.programs import TwoStageProgram


def leaves(problem: Problem) -> "tuple[Network | TwoStageProgram, ...]":
    """``problem.leaves``, with the types that they have."""
    return cast(Any, problem.leaves)


def only_networks(problem: Problem) -> bool:
    return all(leaf.routings for leaf in problem.leaves)


@dataclass(frozen=True)
class Changes:
    """What the controls change in a problem. ``Changes()`` changes nothing: None keeps the problem's own value.

    The values for single parts are applied last, so they hold wherever the sliders for all parts go.
    """

    p: float | None = None
    threshold: float | None = None
    demand_scale: float = 1.0
    routing: str | None = None
    router_p: float | None = None
    p_by_part: dict[str, float] = field(default_factory=dict)  # of single parts other than routers
    p_by_router: dict[str, float] = field(default_factory=dict)  # by node, for a router with p = 0 is not a part

    def to_all_parts(self) -> dict[str, Any]:
        """The arguments of the first ``replace``."""
        arguments = {}
        for name in ("p", "threshold", "demand_scale", "routing", "router_p"):
            value = getattr(self, name)
            if value != getattr(Changes, name):
                arguments[name] = value
        return arguments

    def to_single_parts(self) -> dict[str, Any]:
        """The arguments of the second ``replace``."""
        arguments = {}
        if self.p_by_part:
            arguments["p"] = self.p_by_part
        if self.p_by_router:
            arguments["router_p"] = self.p_by_router
        return arguments


def replaced(problem: Problem, arguments: dict[str, Any]) -> Problem:
    """``problem.replace(**arguments)``, with no copy if there are no arguments."""
    return problem.replace(**arguments) if arguments else problem


@dataclass(frozen=True)
class Settings:
    """The question on the screen. The changes belong to the source, and go when another is opened."""

    source: Source
    changes: Changes
    epsilon: float
    budget: int | None
    time_limit: float | None

    def search_options(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "budget": self.budget, "time_limit": self.time_limit}

    def call(self) -> str:
        """Python for the same question."""
        problem = self.source.expression
        for arguments in (self.changes.to_all_parts(), self.changes.to_single_parts()):
            if arguments:
                problem += f".replace({_as_python(arguments)})"
        return f"wb.bound({problem}, {_as_python(self.search_options())})"


def _as_python(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())
