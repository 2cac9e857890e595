"""From a draft to a network: its shape, the arguments that override it, and the scale of its traffic."""
