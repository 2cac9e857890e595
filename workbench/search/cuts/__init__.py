"""What known cuts say about the probability, where the box search closes too slowly.

Here a *cut* is a half-space of scenarios that lies in the event: each state of each part has a weight, and the cut
*holds* where the weights add up to more than its limit. A network's bottleneck gives one, and so do a program's
multipliers. Nothing in this room knows which.

- ``halfspaces`` has the cuts and their probabilities, and ``library`` keeps those that matter most.
- ``proposals`` has the laws that make the event common, and ``scout`` looks for new cuts with them.
- ``union`` proves a lower bound on the chance that some cut holds, and ``counted`` does that beside a search.
- ``sampling`` estimates the whole probability.
"""
