"""Which problems the paper's methods take, and how large a formulation may be."""

from decimal import Decimal
from typing import cast

from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.problems import Problem, checked
from workbench.programs.cones import Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.system import System

Single = Network | TwoStageProgram  # a problem that is no mixture

MAX_SIZE = 200_000  # of a formulation with many copies of a cone; near it, a solve takes a minute or more
_CURVED_ROW = 5  # what a row of a second-order or semidefinite cone adds to that size, where a linear row adds 1
_SEMIDEFINITE_BLOCK = 100  # and what each semidefinite block adds besides
_REFUSALS = {
    "ecmp": "its plans reroute freely, and ECMP cannot follow them. Use bound, or replace(routing='optimal')",
    "routers": "its plans carry fixed traffic, and a failed router drops some. Use bound, or replace(router_p=0)",
    "mixture": "it needs one set of independent parts, and this is a mixture. Use bound, or one of its cases",
    "program": "it plans a network's flows, and this is a program",
}
_NO_MODEL = "it needs a network or a program. Use bound or estimate"


def single(problem: Problem, method: str, kinds: tuple[str, ...] = ("network", "program")) -> Single:
    """The problem, if the method is right for its kind."""
    if checked(problem).kind not in kinds:
        raise InputError(f"{method} cannot take {problem.name}: {_REFUSALS.get(problem.kind, _NO_MODEL)}")
    if isinstance(problem, TwoStageProgram):
        problem.require_binary(method)
    return cast(Single, problem)


def plain(network: Network, method: str) -> Network:
    """The network, if it reroutes freely and loses no router."""
    return cast(Network, single(network, method, ("network",)))


def binary_system(program: TwoStageProgram, method: str) -> System:
    """The program's system, for a method that needs each part to work or fail."""
    system = system_of(program)
    program.require_binary(method)
    return system


def check_size(request: str, cone: Cone, copies: int, advice: str = "") -> None:
    """Refuse a formulation with too many copies of the cone, before anything is built."""
    linear_rows = cone.zero + cone.nonneg
    each = linear_rows + _CURVED_ROW * (cone.size - linear_rows) + _SEMIDEFINITE_BLOCK * len(cone.psd)
    refuse_above(MAX_SIZE, copies * each, f"{request} has size", advice)


def refuse_above(limit: int, size: int, subject: str, advice: str = "") -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"{Decimal(size):.2e}"
        raise InputError(f"{subject} {shown}, and the limit is {limit:,}{advice}")
