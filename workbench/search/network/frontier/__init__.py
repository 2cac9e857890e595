"""A shortcut for when capacity can never bind. A network is then overloaded only if its terminals fall apart.

The *terminals* are the nodes that send or receive. The frontier method takes the links one at a time, and the
*frontier* is the nodes that have both taken and untaken links. All that the past means for the future is a *pattern*:
which frontier nodes are joined, and which of them to a terminal. A *pass* follows the probability of each pattern
through all the links. Only the likeliest patterns are kept, so a wide graph still gets bounds. If all fit, the answer
is exact.

The box search gives the same answers without this room, only more slowly.
"""

from workbench.search.network.frontier.passes import FrontierMethod, Pass
from workbench.search.network.frontier.question import only_connectivity

__all__ = ["FrontierMethod", "Pass", "only_connectivity"]
