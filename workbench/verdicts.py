"""What is known about a scenario, or about a whole box of them. They are plain integers, since kernels store them."""

SAFE = 0  # proven to be outside the event
IN_EVENT = 1  # proven to be in it; for a network, overloaded
UNDECIDED = 2
