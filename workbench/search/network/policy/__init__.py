"""Prove most of a box's children safe at once, by a protection policy.

A link is *critical* if it can fail beyond what the box's routing tolerates. The policy gives each chain two detours
around itself: one for when a critical link is weakened by one more failure, and one for when that failure severs it.
Only the first link of a chain to fail takes its detour. A detour moves no load but its own chain's, so those of
different chains add up to a routing.

A scenario is therefore safe unless a critical part fails and runs into *trouble*:

- it has no detour, or fails further than its detour allows for;
- another link of its chain cannot hold what the detour leaves there;
- a chain on the detour cannot hold it, alone or together with earlier detours.

Parts fail independently, so a union bound on the chance of trouble is a sum of products. For example, let a critical
link have a detour over two others, and let each of the three fail with probability 0.001. The link's child then has a
trouble of 0.002, and the other 99.8% of it is safe without being opened.
"""

from workbench.search.network.policy.model import Policy, RoutedBox, no_paths, policy_space
from workbench.search.network.policy.protect import protect

__all__ = ["Policy", "RoutedBox", "no_paths", "policy_space", "protect"]
