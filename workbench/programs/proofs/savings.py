"""When it pays to make a proof reach far.

A *plain solve* decides one scenario. A safe region can decide many, but to build one may cost as much as twenty plain
solves. So far-reaching methods are paid for out of *savings*. Each time that a region makes a solve unnecessary, the
work of that solve is saved. A small share of the plain work is added, so that they are tried again now and then. Thus
the whole never takes much longer than plain solves alone would.

All of this is counted work, and none is time. No proof depends on it.
"""

from workbench.programs.proofs.prover import Prover

_SHARE = 0.08  # of the plain work


class Savings:
    """Work that may be spent on far-reaching methods.

    most: how many tries can be saved up. Early regions decide far more than later ones, which must not live on that.
    """

    def __init__(self, prover: Prover, most: float) -> None:
        self._prover = prover
        self._most = most
        self._left = 0.0

    def add_share(self, solves: int) -> None:
        """Take the share of this many plain solves, which are done or are about to be."""
        self._left += _SHARE * solves * self._prover.plain_work

    def add_hits(self, solves: float) -> None:
        """Regions have made this many solves unnecessary."""
        ceiling = max(self._left, self._most * self._prover.region_work)
        self._left = min(self._left + solves * self._prover.plain_work, ceiling)

    def suffice(self) -> bool:
        return self._left >= self._prover.region_work

    def pay(self, work: float) -> None:
        self._left -= work
