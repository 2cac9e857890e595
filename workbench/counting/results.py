"""What a count, a bound or an estimate of one probability returns."""

from dataclasses import dataclass

from workbench.display import card, interval, round_up

CERTIFIED = "certified"
UPPER_ONLY = "upper bound only"


def confidence(delta: float) -> str:
    return f"with {100 * (1 - delta):.12g}% confidence"


@dataclass(frozen=True, repr=False, kw_only=True)
class Probability:
    """``lower <= probability <= upper``, in the sense that ``guarantee`` gives."""

    lower: float
    upper: float
    guarantee: str
    method: str
    inputs: str
    converged: bool = True  # False if the accuracy that was asked for is not reached; the interval still holds
    estimate: float | None = None  # from sampling
    samples: int = 0
    conditional: tuple[float, float] | None = None  # for one set: the bounds given its slice and rows

    def _value(self) -> str:
        if self.guarantee == UPPER_ONLY:
            return f"at most {round_up(self.upper)}"
        return ("" if self.estimate is None else f"{self.estimate:.4g} in ") + interval(self.lower, self.upper)

    def _guarantee(self) -> str:
        return self.guarantee + ("" if self.converged else ", not converged")

    def __repr__(self) -> str:
        return f"Probability({self._value()}, {self._guarantee()}, by {self.method}; {self.inputs})"

    def _repr_html_(self) -> str:
        rows = [("guarantee", self._guarantee()), ("method", self.method), ("inputs", self.inputs)]
        return card(f"Probability {self._value()}", rows + [("samples", f"{self.samples:,}")] * bool(self.samples))
