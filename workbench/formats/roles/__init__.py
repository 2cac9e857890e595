"""Links, nodes, failure probabilities and risk groups, from their columns."""
