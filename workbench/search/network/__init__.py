"""The search of a network under optimal routing."""
