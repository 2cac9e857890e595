"""What a count, a bound or an estimate of one probability returns."""

from dataclasses import dataclass

from workbench.display import Shown, Summary, interval, round_up

CERTIFIED = "certified"
UPPER_ONLY = "upper bound only"


def confidence(delta: float) -> str:
    """The guarantee of an interval that misses with probability ``delta``, such as "with 95% confidence"."""
    return f"with {100 * (1 - delta):.12g}% confidence"


@dataclass(frozen=True, repr=False, kw_only=True)
class Probability(Shown):
    """Bounds on one probability, with the kind of guarantee that they carry.

    Attributes
    ----------
    lower, upper : float
        ``lower <= probability <= upper``, in the sense that ``guarantee`` gives.
    guarantee : str
        "certified", "upper bound only", or a confidence such as "with 95% confidence".
    method, inputs : str
        What computed the bounds, and from what.
    converged : bool
        False if the accuracy that was asked for is not reached. The interval still holds.
    estimate : float or None
        The point estimate of a method that samples.
    samples : int
        How many samples were drawn.
    conditional : (float, float) or None
        For one knapsack set, the bounds on its probability given that its equations hold.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.count(wb.KnapsackSet([1, 2, 3], 4), p=0.5)
    >>> result.guarantee, result.lower <= 3 / 8 <= result.upper
    ('certified', True)
    """

    lower: float
    upper: float
    guarantee: str
    method: str
    inputs: str
    converged: bool = True
    estimate: float | None = None
    samples: int = 0
    conditional: tuple[float, float] | None = None

    def _value(self) -> str:
        if self.guarantee == UPPER_ONLY:
            return f"at most {round_up(self.upper)}"
        bounds = interval(self.lower, self.upper)
        if self.estimate is None:
            return bounds
        return f"{self.estimate:.4g} in {bounds}"

    def _summary(self) -> Summary:
        guarantee = self.guarantee if self.converged else f"{self.guarantee}, not converged"
        rows = [("guarantee", guarantee), ("method", self.method), ("inputs", self.inputs)]
        if self.samples:
            rows.append(("samples", f"{self.samples:,}"))
        line = f"{self._value()}, {guarantee}, by {self.method}; {self.inputs}"
        return Summary(line, f"Probability {self._value()}", rows)
