"""The verbs, their results and saved files, and one engine for each kind of problem."""
