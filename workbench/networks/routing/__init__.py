"""The fast path: routings and cuts of one scenario, in compiled code.

Link i is two *arcs*, 2i and 2i + 1, one each way. So ``arc ^ 1`` is an arc's reverse and ``arc // 2`` is its link.
Demand is scaled to a total of 1, and an arc's *limit* is the share of that total which it may carry.

- A *routing* is a vector of arc loads that is enough to carry all the demand. If it is within the limits, it *fits*.
- A *cut* is a vector of arc lengths with its *need*, the sum of demand times distance. Every routing has
  lengths @ loads >= need. So if lengths @ limits < need, then no routing fits, and we say that the cut *holds*.

For example, let two parallel links each have a limit of 0.4. With length 1 on both, the need is 1, and 0.8 is less.

Neither a routing nor a cut depends on capacities or probabilities, so one that was found once serves many scenarios.
"""
