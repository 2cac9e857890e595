"""Decisions, as thin layers on the search: what to buy, how far the traffic can grow, and how much is lost."""
