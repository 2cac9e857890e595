"""One position of all the controls, as a problem and as the call that solves it."""

from dataclasses import dataclass
from typing import Any

from workbench.networks.model import Network


@dataclass(frozen=True)
class Settings:
    source: str | Network  # a name or path that is still to be loaded, or the network that ``explore`` was given
    p: float | None  # None keeps each link's own
    part_p: tuple[tuple[str, float], ...]
    budget: int | None
    epsilon: float
    demand_scale: float
    time_limit: float | None

    def problem(self, network: Network) -> Network:
        for changes in self._changes():
            network = network.replace(**changes)
        return network

    def options(self) -> dict[str, Any]:
        return {"epsilon": self.epsilon, "budget": self.budget, "time_limit": self.time_limit}

    def call(self, variable: str) -> str:
        """Python for the same question. ``variable`` names a network that was given as an object."""
        network = variable if isinstance(self.source, Network) else f"wb.load_network({self.source!r})"
        changes = "".join(f".replace({_arguments(changes)})" for changes in self._changes())
        return f"wb.bound({network}{changes}, {_arguments(self.options())})"

    def _changes(self) -> list[dict[str, Any]]:
        everywhere = {"p": self.p, "demand_scale": None if self.demand_scale == 1 else self.demand_scale}
        steps: list[dict[str, Any]] = [{name: value for name, value in everywhere.items() if value is not None}]
        if self.part_p:
            steps.append({"p": dict(self.part_p)})
        return [step for step in steps if step]


def _arguments(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())
