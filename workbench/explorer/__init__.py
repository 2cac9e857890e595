"""The live explorer: widget state and background work, with no mathematics of its own."""

from workbench.explorer.opening import explore

__all__ = ["explore"]
