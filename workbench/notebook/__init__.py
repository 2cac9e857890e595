"""The kit that the notebooks share, and the means to run, export and serve them. See docs/notebooks.md."""

from workbench.notebook.inputs import holds_options, linear_form
from workbench.notebook.outputs import keep, say, show, table
from workbench.notebook.panels import interact, log_slider, slider
from workbench.notebook.parameters import start

__all__ = ["holds_options", "interact", "keep", "linear_form", "log_slider", "say", "show", "slider", "start", "table"]
