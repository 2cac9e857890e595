"""The command line. Results go to standard output; notes, progress and errors go to standard error."""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

import workbench as wb
from workbench.display import availability, round_down, round_up
from workbench.errors import InputError


class _Pairs(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, given: argparse.Namespace, text: Any, flag: Any = None) -> None:
        role, equals, name = text.partition("=")
        if not equals:
            parser.error(f"{flag} takes {self.metavar}, not {text!r}")
        pairs, role = getattr(given, self.dest) or {}, role.strip()
        earlier = pairs.get(role, [])
        names = [*([earlier] if isinstance(earlier, str) else earlier), name]
        setattr(given, self.dest, pairs | {role: names if len(names) > 1 else name})


SWITCH = {"action": argparse.BooleanOptionalAction}
# Values stay text here, so that they mean the same as in Python and get the same error messages.
NETWORK_FLAGS: dict[str, dict[str, Any]] = {
    "demands": {"metavar": "FILE", "help": "the traffic, or 'gravity'"},
    "p": {"help": "each sub-link's failure probability, or 'weibull(median=0.001, shape=0.8, seed=0)'"},
    "sublinks": {"metavar": "N", "help": "independently failing parts of each link"},
    "capacity": {"help": "of every link, in each direction, such as 100 or '10 Gbps'"},
    "p_per_km": {"metavar": "P", "help": "failure probability for each kilometre of the links' length column"},
    "router_p": {"metavar": "P", "help": "each router's failure probability"},
    "routing": {"metavar": "optimal|ecmp", "help": "the best possible (default), or equal splits on shortest paths"},
    "metric": {"help": "the IGP cost: one number, or the column that holds it"},
    "utilization": {"metavar": "MLU", "help": "scale the traffic to this MLU with nothing failed"},
    "threshold": {"metavar": "MLU", "help": "overload is an MLU above this (default: 1)"},
    "prune": {**SWITCH, "help": "drop nodes with fewer than two links"},
    "directed": {**SWITCH, "help": "whether the file lists arcs, to be paired into links"},
    "risk_groups": {"metavar": "FILE", "help": "links that fail together, or 'none'"},
    "merge": {**SWITCH, "help": "make parallel links one link"},
    "matrix": {
        "type": lambda text: int(text) if text.isascii() and text.isdigit() else text,
        "help": "which of several traffic matrices to take: a number from 0, a name, or 'all'",
    },
    "columns": {"metavar": "ROLE=HEADER", "action": _Pairs, "help": "which column holds what; may be repeated"},
    "sheets": {"metavar": "ROLE=SHEET", "action": _Pairs, "help": "which sheet holds what; may be repeated"},
    "unit": {"help": "of capacities and demands that are written without one, such as Mbps"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark, where a file does not show it"},
    "encoding": {"help": "the code page of files that are not Unicode"},
}
TIME_LIMIT = {"metavar": "SECONDS", "type": float, "help": "stop with the interval so far (default: 60; inf for none)"}
METHOD_FLAGS: dict[str, dict[str, dict[str, Any]]] = {
    "bound": {
        "epsilon": {"help": "the relative gap to reach (default: 0.01)"},
        "budget": {"metavar": "B", "help": "decide no scenario with more failures than this"},
        "time_limit": TIME_LIMIT,
        "checkpoint": {"metavar": "FILE", "help": "save here as the search goes, and resume from here"},
    },
    "estimate": {
        "epsilon": {"help": "the relative error to reach (default: 0.01)"},
        "delta": {"help": "the chance that the interval misses (default: 0.05)"},
        "seed": {"help": "for the same numbers again"},
        "time_limit": TIME_LIMIT,
    },
    "plan": {
        "target": {"required": True, "help": "the most that Pr[overload] may be, such as 1e-5"},
        "options": {"metavar": "FILE", "help": "links on offer, with costs (default: one more sub-link on each, at 1)"},
        "option_columns": NETWORK_FLAGS["columns"] | {"help": "as --columns, for the options"},
        "time_limit": TIME_LIMIT | {"help": "stop with the best plan so far (default: 60; inf for none)"},
    },
    "info": {},
}
SUMMARIES = {
    "bound": "certified bounds on the probability of overload",
    "estimate": "an interval for it that holds with a stated confidence",
    "plan": "the cheapest new links that meet a target, with proof",
    "info": "a network's size, its intact MLU and what loading assumed",
    "reproduce": "run notebooks, and export their figures and HTML",
    "lab": "open JupyterLab on the notebooks; other arguments go to Jupyter",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="workbench", description="How likely is it that random failures overload a network?")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {
        name: subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        for name, summary in SUMMARIES.items()
    }
    for name, flags in METHOD_FLAGS.items():
        command = commands[name]
        command.add_argument("network", metavar="NETWORK", help="a name such as geant, a file or a folder")
        command.add_argument("--json", action="store_true", help="print one JSON object")
        for group, members in (command, flags), (command.add_argument_group("the network"), NETWORK_FLAGS):
            for flag, settings in members.items():
                group.add_argument("--" + flag.replace("_", "-"), **settings)
    add = commands["reproduce"].add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="names, numbers or paths (default: all)")
    add("--quick", action="store_true", help="smaller experiments")
    add("--output", type=Path, metavar="DIR", help="the folder to write (default: reproduced)")
    add("-p", dest="parameters", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter")
    return parser


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown and arguments.command != "lab":
        parser.error(f"unrecognised arguments: {' '.join(unknown)}")
    for stream in sys.stdout, sys.stderr:  # a node's name must not crash a console that cannot show it
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"workbench: warning: {message}", file=sys.stderr)
            return _dispatch(arguments, unknown)
    except InputError as error:
        print(f"workbench: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("workbench: interrupted", file=sys.stderr)
        return 130


def _dispatch(arguments: argparse.Namespace, unknown: list[str]) -> int:
    if arguments.command == "lab":
        from workbench.notebook.lab import lab

        return lab(unknown)
    if arguments.command == "reproduce":
        from workbench.notebook.reproduce import reproduce

        parameters = [(name, value) for name, value in arguments.parameters]
        return reproduce(arguments.notebooks, quick=arguments.quick, output=arguments.output, parameters=parameters)

    def given(flags: dict[str, Any]) -> dict[str, Any]:
        return {flag: getattr(arguments, flag) for flag in flags if getattr(arguments, flag) is not None}

    settings = given(METHOD_FLAGS[arguments.command])
    if arguments.command == "plan" and "options" in (arguments.sheets or {}):
        settings |= {"options": arguments.options or arguments.network}
        settings |= {"sheets": {"options": arguments.sheets.pop("options")}}
    network = wb.load_network(arguments.network, **given(NETWORK_FLAGS))
    reports: dict[str, Any] = {"bound": _bound, "estimate": _estimate, "plan": _plan, "info": _info}
    record, text = reports[arguments.command](network, **settings)
    for note in network.notes:  # after the run, so that a bad flag gets its one message alone
        print(f"note: {note}", file=sys.stderr)
    print(json.dumps(_finite(record), allow_nan=False) if arguments.json else text)
    return 0


def _finite(value: Any) -> Any:
    """JSON has no infinity, so null stands for it."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _summary(result: Any, guarantee: str, *extra: str) -> tuple[dict[str, Any], str]:
    keys = *extra, "lower", "upper", "converged", "seconds", "reason", "nines", "minutes_per_year", "assumptions"
    record = {key: getattr(result, key) for key in keys}
    record |= {"invented": result.problem.invented, "routing": " and ".join(result.problem.routings)}
    bounds = f"{round_down(result.lower)} <= Pr[overload] <= {round_up(result.upper)}"
    text = (
        f"{result.problem.name}: {bounds} ({guarantee}){''.join(f'; {one}' for one in result.assumptions)}\n"
        f"{'converged' if result.converged else 'not converged'} after {result.seconds:.2f} s: {result.reason}\n"
        f"{availability(result.lower, result.upper)}"
    )
    return record, text


def _bound(network: Any, **options: Any) -> tuple[dict[str, Any], str]:
    return _summary(wb.bound(network, **options), "certified")


def _estimate(network: Any, seed: str | None = None, **options: Any) -> tuple[dict[str, Any], str]:
    result = wb.estimate(network, rng=seed, **options)  # type: ignore[arg-type]
    record, text = _summary(result, result._guarantee(), "estimate", "delta", "seed", "samples")
    return record, f"{text}\nestimate {result.estimate:.4g}, from {result.samples:,} samples with seed {result.seed}"


def _plan(network: Any, option_columns: Any = None, **options: Any) -> tuple[dict[str, Any], str]:
    best = wb.plan(network, columns=option_columns, **options)
    record, text = _summary(best.result, "certified, with the plan")
    keys = "chosen", "cost", "cost_at_least", "target", "meets_target", "cheapest", "reason", "seconds"
    lines = [best._headline(), *(f"  buy {line}" for line in best._purchases()), text]
    for note in best.notes:
        print(f"note: {note}", file=sys.stderr)
    return record | {key: getattr(best, key) for key in keys}, "\n".join(lines)


def _info(problem: Any) -> tuple[dict[str, Any], str]:
    network = max(problem.leaves, key=lambda case: case.utilization)
    record = {"nodes": len(network.nodes), "links": len(network.ends), "notes": problem.notes}
    facts = [("network", problem.name), *network._facts(), ("intact MLU", f"{network.utilization:.6g}")]
    if len(problem.leaves) > 1:
        facts.insert(1, ("matrices", f"{len(problem.leaves)}, of which this is the busiest"))
    if problem.invented:
        facts.append(("invented", ", ".join(problem.invented)))
    text = "\n".join(f"{label:<14}{value}" for label, value in facts)
    return record | {"utilization": network.utilization, "invented": problem.invented}, text
