"""What decides a scenario of a program: solvers, and the checks that turn their output into certificates.

Read the files in this order.

* ``affine`` and ``numerics`` hold the arithmetic, and ``scaling`` chooses units.
* ``system`` states the event as a system of constraints that has no solution.
* ``solvers`` suggest a solution or multipliers. ``solutions`` and ``multipliers`` check them. All trust rests there.
* ``regions`` stores what was proved, and ``certificates`` applies it to a box of scenarios.
* ``prover`` decides one scenario. ``worsening`` and ``beside_cut`` choose which one, so that the proof reaches far.
* ``contest`` finds out which of those methods suits a model, and ``savings`` says when any is worth its cost.
* ``oracle`` puts these together, and ``values`` gives optimal values.
* ``balance/`` is a shortcut for programs with one tying row. All the rest works without it.
"""
