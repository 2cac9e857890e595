"""One search for a whole *stack*: the cases of a mixture that are one network under many traffic matrices.

Certificates are linear in the traffic, so each is tried on all the matrices at once.

- A routing, kept as the arcs over which each node splits each destination's traffic, gives every matrix's loads.
- A cut's need is the sum of demand times distance, which is one product for the whole stack.
- A failed router drops a row and a column of every matrix.

``traffic`` has these three. The matrices also share their boxes of scenarios, which depend on the routing: ``ecmp`` and
``optimal`` have an engine each. ``program`` does the same for programs that differ only in their right-hand sides.
"""
