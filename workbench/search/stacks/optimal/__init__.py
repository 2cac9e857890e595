"""A stack under optimal routing.

A box holds a set of scenarios and a *group* of matrices, and its mass is the product of their probabilities. Its
*corner* is its scenario with the fewest failures. Three kinds of effort decide a corner, each far dearer than the last.

1. Detours, in ``boxes``. A group keeps one vector of loads that is enough for every one of its matrices. If detours
   bring that vector within the corner's limits, the whole group is safe there, and no matrix was looked at.
2. One routing and a few cuts, in ``corners``, which are tried on all matrices of the group at once. That divides it
   into smaller groups: safe, overloaded, and left over.
3. A solve of each matrix that is left over, in ``corners`` too.

``search`` always spends on whatever decides the most mass for its work. ``connectivity`` is a shortcut for ample
capacity.
"""
