"""The ticks of a log axis, and their labels in plain text: Matplotlib's formula parser is slow and not thread-safe."""

import math
from typing import Any

from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SHORT_AXIS = 2.2  # decades
_SMALLEST_PLAIN = 5e-4  # numbers between these two are short enough to write out
_LARGEST_PLAIN = 2e4


class Decades(LogLocator):
    """Powers of ten, with 2 and 5 between them on a short axis, and even steps on one of under a decade."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        decades = math.log10(high) - math.log10(low) if low > 0 else math.inf
        short_labels = self.axis.get_tick_space() if isinstance(self.axis, Axis) else 8  # how many fit
        long_labels = short_labels // 2 if isinstance(self.axis, XAxis) else short_labels  # such as 2×10⁻⁴
        if decades < 1:
            return _even_steps(low, high, most=max(long_labels - 1, 2))
        with_2_and_5 = decades < _SHORT_AXIS and long_labels >= 2.5 * decades
        multiples = (1, 2, 5) if with_2_and_5 else (1,)
        return LogLocator(subs=multiples, numticks=min(max(short_labels, 4), 8)).tick_values(low, high)


def _even_steps(low: float, high: float, most: int) -> list[float]:
    round_numbers = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = [tick for tick in round_numbers if low <= tick <= high]
    stride = max(math.ceil(len(ticks) / most), 1)
    return ticks[::stride]


class Powers(Formatter):
    """Plain numbers where the whole axis has short ones, and powers of ten otherwise."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        mantissa, exponent = f"{value:.5e}".split("e")
        if int(exponent) == 0 or self._all_are_short():
            return f"{value:g}"
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
        return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"

    def _all_are_short(self) -> bool:
        if self.axis is None:
            return False
        return all(_SMALLEST_PLAIN < end < _LARGEST_PLAIN for end in self.axis.get_view_interval())
