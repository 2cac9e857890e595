"""Which search serves which kind of problem. Nothing else in the package chooses one.

The classes are named, not imported, because the solvers and the compiler take seconds to load.
"""

import functools
from pkgutil import resolve_name

from workbench.clock import uninterrupted
from workbench.problems import Problem
from workbench.search.engine import Engine

ENGINES = {
    "network": "workbench.search.network.search:NetworkSearch",
    "ecmp": "workbench.search.ecmp.search:EcmpSearch",
    "routers": "workbench.search.cases.routers:RouterSearch",
    "mixture": "workbench.search.cases.mixture:MixtureSearch",
    "optimal stack": "workbench.search.stacks.optimal.search:OptimalStackSearch",
    "ecmp stack": "workbench.search.stacks.ecmp:EcmpStackSearch",
    "program stack": "workbench.search.stacks.program:ProgramStackSearch",
    "event": "workbench.search.event.search:EventSearch",
    "program": "workbench.search.program.search:ProgramSearch",
}


def engine_for(problem: Problem) -> type[Engine]:
    return _load(ENGINES[problem._engine])


@functools.cache
def _load(name: str) -> type[Engine]:
    with uninterrupted():
        return resolve_name(name)
