"""Networks: the model, readers, traffic, and the flow and protection formulations."""
