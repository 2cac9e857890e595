"""The search of a general program."""
