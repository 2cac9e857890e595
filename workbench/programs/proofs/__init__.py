"""What decides a scenario of a program: solvers, and the checks that turn their output into certificates."""
