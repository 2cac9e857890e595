"""The kit that the notebooks share, and the means to run, export and serve them. See docs/notebooks.md."""

from workbench.notebook.kit import interact, log_slider, show, slider, start, table

__all__ = ["interact", "log_slider", "show", "slider", "start", "table"]
