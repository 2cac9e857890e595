"""The live explorer: widget state and background work, with no mathematics of its own.

Everything on the screen follows from one value, the ``Settings``: a source (``sources.py``), the changes to its problem
and the search's options (``settings.py``). The controls (``controls.py``, ``dial.py``) replace that value. For each new
one the panel (``panel.py``) starts a ``Run`` (``run.py``), which searches (``answering.py``, ``budgets.py``) and fills
the views (``drawing.py``, ``words.py``, ``views.py``). Only the newest run may write to the screen.
"""

from workbench.explorer.opening import explore

__all__ = ["explore"]
