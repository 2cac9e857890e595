"""Networks: the model, its export, the flow LP and compiled routing."""
