"""The names of a map's nodes, placed so that none covers another.

Each name tries 40 *places*: the eight sides of its node, at five distances, nearest first. At any distance but the
first, a thin line, the *pointer*, joins it to the node. All lengths here are in pixels. A *rectangle* is a (2, 2) array
of its lower left and its upper right corner.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from workbench.plots.style import SMALL_TEXT, literal

_SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)] * 5)  # (places, 2)
_REACH = np.repeat([1, 3, 5, 8, 12], 8)  # (places,), in gaps
_HAS_POINTER = _REACH > 1
_FAR = _REACH > 5  # only a name that must be shown goes there
_GAP = 3.0  # points between a node and a name beside it
_POINTS_A_POINTER = 8
_TIE = 1e-6  # pixels; two nodes may lie on one another
_LONGEST_NAME = 24  # characters
_BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}


class _Places(NamedTuple):
    """All the places of one name."""

    low: np.ndarray  # (places, 2): the lower left corner of the name
    high: np.ndarray  # (places, 2): its upper right corner
    pointers: np.ndarray  # (places, 8, 2): points along the way from the node to the name


class _Sheet:
    """What is on the map so far. A name may cover a mark if it must, but never what is ``taken``."""

    def __init__(self, dots: np.ndarray, keep_clear: np.ndarray, frame: Bbox, gap: float) -> None:
        self.dots = dots  # (nodes, 2)
        self.marks = _as_rectangles(np.concatenate([dots, keep_clear]))
        self.taken = np.empty((0, 2, 2))  # the rectangles of names, and of the points along their pointers
        self.frame = frame
        self.gap = gap

    def places(self, node: int, size: np.ndarray) -> _Places:
        """The places of a name that is ``size`` wide and high."""
        anchors = self.dots[node] + self.gap * _REACH[:, None] * _SIDES
        low = anchors + (_SIDES - 1) * size / 2  # so that the name lies on the far side of its anchor
        return _Places(low, low + size, np.linspace(self.dots[node], anchors, _POINTS_A_POINTER, axis=1))

    def best(self, node: int, places: _Places, must_show: bool) -> int | None:
        """The number of the first of the allowed places that cover least, or None if no place is allowed."""
        allowed = self._inside_frame(places)
        allowed &= ~self._overlaps(places, self.taken).any(axis=1)
        allowed &= ~self._pointer_crosses_name(places)
        allowed &= _HAS_POINTER | self._nearest_to(node, places)  # or it would seem to name another node
        covered = self._overlaps(places, self.marks).sum(axis=1)
        if must_show:  # a long pointer over another node would seem to end there, which is worse than any covering
            covered[_FAR & self._pointer_passes_node(node, places)] += len(self.marks)
        else:
            allowed &= ~_FAR & (covered == 0)
        candidates = np.flatnonzero(allowed)
        if not len(candidates):
            return None
        return int(candidates[np.argmin(covered[candidates])])

    def take(self, rectangles: np.ndarray) -> None:
        self.taken = np.concatenate([self.taken, rectangles])

    def _inside_frame(self, places: _Places) -> np.ndarray:
        return ((places.low >= self.frame.p0) & (places.high <= self.frame.p1)).all(axis=1)

    def _overlaps(self, places: _Places, rectangles: np.ndarray) -> np.ndarray:
        """A (places, rectangles) array: whether the name comes within half a gap of the rectangle."""
        starts_before_end = places.low[:, None] - self.gap / 2 < rectangles[:, 1]
        ends_after_start = places.high[:, None] + self.gap / 2 > rectangles[:, 0]
        return (starts_before_end & ends_after_start).all(axis=2)

    def _pointer_crosses_name(self, places: _Places) -> np.ndarray:
        points = places.pointers[:, :, None]
        inside = np.all((points > self.taken[:, 0]) & (points < self.taken[:, 1]), axis=3)
        return np.asarray(np.any(inside, axis=(1, 2)))

    def _nearest_to(self, node: int, places: _Places) -> np.ndarray:
        """For each place, whether no other node is nearer to the name than its own."""
        nearest_points = np.clip(self.dots, places.low[:, None], places.high[:, None])
        distances = np.linalg.norm(nearest_points - self.dots, axis=2)
        return distances[:, node] <= distances.min(axis=1) + _TIE

    def _pointer_passes_node(self, node: int, places: _Places) -> np.ndarray:
        other_dots = np.delete(self.dots, node, axis=0)
        close = (np.abs(places.pointers[:, 1:, None] - other_dots) < self.gap).all(axis=3)
        return close.any(axis=(1, 2))


class NodeLabels(Artist):
    """Names beside nodes. They are placed while drawing, because only then is the size of the axes known.

    ``points`` is (nodes, 2), and ``keep_clear`` has further points that a name should not cover; both are in the
    coordinates of the data. ``names`` is by node, most important first. A name with no free place is left out, unless
    it is among the first ``needed``: those cover as little as they can, and never another name.
    """

    zorder = 5

    def __init__(self, points: np.ndarray, names: Mapping[int, str], keep_clear: np.ndarray, needed: int) -> None:
        super().__init__()
        self.points = points
        self.names = {node: _shortened(name) for node, name in names.items()}
        self.keep_clear = keep_clear
        self.needed = needed
        self.placed: dict[int, Bbox] = {}  # by node, where the last drawing put its name
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        if self.axes is None or self.figure is None:
            return
        to_pixels = self.axes.transData.transform
        gap = renderer.points_to_pixels(_GAP)
        sheet = _Sheet(to_pixels(self.points), to_pixels(self.keep_clear), self.axes.bbox, gap)
        self.placed = {}
        for rank, node in enumerate(self.names):
            if sheet.frame.contains(*sheet.dots[node]):
                self._draw_name(renderer, sheet, node, must_show=rank < self.needed)

    def _draw_name(self, renderer: Any, sheet: _Sheet, node: int, must_show: bool) -> None:
        name = literal(self.names[node])
        text = Text(text=name, size=SMALL_TEXT, va="bottom", bbox=_BACKING, transform=IdentityTransform())
        text.set_figure(self.figure)
        places = sheet.places(node, np.array(text.get_window_extent(renderer).size))
        place = sheet.best(node, places, must_show)
        if place is None:
            return
        if _HAS_POINTER[place]:
            x, y = places.pointers[place].T
            Line2D(x, y, color="black", linewidth=0.3, transform=IdentityTransform()).draw(renderer)
            sheet.take(_as_rectangles(places.pointers[place]))
        text.set_position(tuple(places.low[place]))
        text.draw(renderer)
        rectangle = np.array([places.low[place], places.high[place]])
        sheet.take(rectangle[None])
        self.placed[node] = Bbox(rectangle)


def _as_rectangles(points: np.ndarray) -> np.ndarray:
    """Points, as rectangles of no size."""
    return np.stack([points, points], axis=1)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
