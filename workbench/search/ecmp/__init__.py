"""The search of a network under ECMP."""
