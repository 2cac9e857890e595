"""The search of an event that a function decides: the plainest engine, and the example for new ones."""
