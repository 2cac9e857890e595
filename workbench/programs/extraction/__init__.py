"""From a user's cvxpy problem to numbers. ``reading.read`` is the way in.

1. ``survey`` walks over the problem, and finds its variables, Parameters and constants.
2. ``rewrite`` copies it as a problem that is convex with x as a variable. It draws on ``atoms``, ``quadratic``,
   ``definitions`` and ``scaling``.
3. ``conic`` has cvxpy put that copy in conic form, and ``algebra`` turns the form into polynomials in x. ``extract``
   joins these steps.
4. ``guard`` compares the numbers with the user's own expressions.

Only ``cvxpy_internals`` reaches below cvxpy's public interface.
"""
