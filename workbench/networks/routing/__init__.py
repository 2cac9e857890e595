"""The fast path: routings and cuts of one scenario, in compiled code.

Demand is scaled to a total of 1. A *routing* is a vector of arc loads that is enough to carry all of it. A *cut* is a
vector of arc lengths with its *need*, the sum of demand times distance: no capacities with lengths @ capacity < need
can carry the demand. Neither depends on capacities or probabilities.
"""
