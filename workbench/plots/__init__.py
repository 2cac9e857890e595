"""Results on Matplotlib axes. Each helper draws on ``ax``, or on new axes in the project's style, and returns them."""

from workbench.plots.curves import against, by_budget, contributions, convergence, gap
from workbench.plots.maps import flow_map, plan_map, risk_map, scenario_map
from workbench.plots.style import axes

__all__ = [
    "against",
    "axes",
    "by_budget",
    "contributions",
    "convergence",
    "flow_map",
    "gap",
    "plan_map",
    "risk_map",
    "scenario_map",
]
