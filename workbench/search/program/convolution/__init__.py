"""A shortcut that measures HALVED boxes, in which the event is one side of a cut, without splitting them.

``Halves`` is the only way in. One that is made with no cells never has room, so the search makes no halved boxes.
``lattice`` has the convolution itself, and ``group`` applies one convolution to many boxes.
"""

from workbench.search.program.convolution.halves import Halves
from workbench.search.program.convolution.lattice import FIRST_CELLS

__all__ = ["FIRST_CELLS", "Halves"]
