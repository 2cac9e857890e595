"""The command line. Results go to standard output; notes, progress and errors go to standard error."""

import argparse
import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import workbench as wb
from workbench.display import availability, counted, round_down, round_up
from workbench.errors import InputError

BAD_INPUT = 2  # the exit code, as argparse has it
INTERRUPTED = 130  # the exit code that shells give to Ctrl-C


class Report(NamedTuple):
    """A command's answer in its two forms."""

    record: dict[str, Any]  # for --json
    lines: list[str]
    notes: tuple[str, ...] = ()  # for standard error, besides those of the network


class _Pairs(argparse.Action):
    """Gathers a repeated ``--flag ROLE=NAME`` into ``{role: name}``. A role that is given twice gets a list."""

    def __call__(self, parser: argparse.ArgumentParser, given: argparse.Namespace, text: Any, flag: Any = None) -> None:
        role, equals, name = text.partition("=")
        if not equals:
            parser.error(f"{flag} takes {self.metavar}, not {text!r}")
        role = role.strip()
        if getattr(given, self.dest) is None:
            setattr(given, self.dest, {})
        pairs = getattr(given, self.dest)
        if role not in pairs:
            pairs[role] = name
        elif isinstance(pairs[role], str):
            pairs[role] = [pairs[role], name]
        else:
            pairs[role].append(name)


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isascii() and text.isdigit() else text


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
        "type": _number_or_name,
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
        "option_decimal": {"metavar": "MARK", "help": "the decimal mark of the options, if it differs from --decimal"},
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
    """Reports a bad argument in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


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
        _add_flags(command, flags)
        _add_flags(command.add_argument_group("the network"), NETWORK_FLAGS)
    add = commands["reproduce"].add_argument
    add("notebooks", nargs="*", metavar="NOTEBOOK", help="names, numbers or paths (default: all)")
    add("--quick", action="store_true", help="smaller experiments")
    add("--output", type=Path, metavar="DIR", help="the folder to write (default: reproduced)")
    add("-p", dest="parameters", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="a parameter")
    return parser


def _add_flags(group: Any, flags: dict[str, dict[str, Any]]) -> None:
    for flag, settings in flags.items():
        group.add_argument("--" + flag.replace("_", "-"), **settings)


def main(argv: list[str] | None = None) -> int:
    """Run the command in ``argv``, or the one that started Python. Returns the exit code."""
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown and arguments.command != "lab":
        parser.error(f"unrecognised arguments: {' '.join(unknown)}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a node's name must not crash a console that cannot show it
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(arguments, unknown)
    except InputError as error:
        print(f"workbench: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("workbench: interrupted", file=sys.stderr)
        return INTERRUPTED


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """A warning without the line of our source that raised it."""
    print(f"workbench: warning: {message}", file=sys.stderr)


def _dispatch(arguments: argparse.Namespace, unknown: list[str]) -> int:
    """Each command imports what it needs only now, so that the help is quick."""
    if arguments.command == "lab":
        from workbench.notebook.lab import lab

        return lab(unknown)
    if arguments.command == "reproduce":
        from workbench.notebook.reproduce import reproduce

        parameters = [(name, value) for name, value in arguments.parameters]
        return reproduce(arguments.notebooks, quick=arguments.quick, output=arguments.output, parameters=parameters)
    _answer(arguments)
    return 0


def _answer(arguments: argparse.Namespace) -> None:
    """Load the network, put the command's question to it, and print the report."""
    reading = _given(arguments, NETWORK_FLAGS)
    settings = _given(arguments, METHOD_FLAGS[arguments.command])
    if arguments.command == "plan":
        _route_flags_to_options(arguments.network, reading, settings)
    network = wb.load_network(arguments.network, **reading)
    commands: dict[str, Any] = {"bound": _bound, "estimate": _estimate, "plan": _plan, "info": _info}
    report = commands[arguments.command](network, **settings)
    notes = [*network.notes, *report.notes]
    if arguments.command == "plan" and "options" not in settings:
        notes += _unused_prices(arguments.network)
    for note in notes:  # after the run, so that a bad flag gets its one message alone
        print(f"note: {note}", file=sys.stderr)
    if arguments.json:
        print(json.dumps(_for_json(report.record), allow_nan=False))
    else:
        print("\n".join(report.lines))


def _given(arguments: argparse.Namespace, flags: dict[str, Any]) -> dict[str, Any]:
    """Those of the flags that the user gave. The others keep the defaults that they have in Python."""
    return {flag: getattr(arguments, flag) for flag in flags if getattr(arguments, flag) is not None}


def _route_flags_to_options(source: str, reading: dict[str, Any], settings: dict[str, Any]) -> None:
    """Put into ``settings``, under the names that ``plan`` has for them, the flags that say how to read the options."""
    if "options" in reading.get("sheets", {}):
        settings["sheets"] = {"options": reading["sheets"].pop("options")}
        settings.setdefault("options", source)
    if "option_columns" in settings:
        settings["columns"] = settings.pop("option_columns")
    if "option_decimal" in settings:
        settings["decimal"] = settings.pop("option_decimal")
    elif "decimal" in reading and "options" in settings:
        settings["decimal"] = reading["decimal"]


def _unused_prices(source: str) -> list[str]:
    """A note if a plan was made at invented costs, although the network's own workbook or folder has prices."""
    from workbench.formats.options import holds_options

    if holds_options(source):
        return [f"options: {source} has a table of prices that was not used; give it as --options too"]
    return []


def _for_json(value: Any) -> Any:
    """JSON has no infinity and no NaN, so null stands for them."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _attributes(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _interval_report(result: Any, guarantee: str, assumptions: tuple[str, ...]) -> Report:
    """What every result with bounds on the probability of overload says."""
    record = _attributes(result, "lower", "upper", "converged", "seconds", "reason", "nines", "minutes_per_year")
    record["assumptions"] = assumptions
    record["invented"] = result.problem.invented
    record["routing"] = " and ".join(result.problem.routings)
    bounds = f"{round_down(result.lower)} <= Pr[overload] <= {round_up(result.upper)}"
    ending = "converged" if result.converged else "not converged"
    lines = [
        "; ".join([f"{result.problem.name}: {bounds} ({guarantee})", *assumptions]),
        f"{ending} after {result.seconds:.2f} s: {result.reason}",
        availability(result.lower, result.upper),
    ]
    return Report(record, lines)


def _bound(network: Any, **settings: Any) -> Report:
    result = wb.bound(network, **settings)
    return _interval_report(result, "certified", result.assumptions)


def _estimate(network: Any, seed: Any = None, **settings: Any) -> Report:
    result = wb.estimate(network, rng=seed, **settings)
    report = _interval_report(result, f"with {100 * (1 - result.delta):.12g}% confidence", result.assumptions)
    samples = f"{counted(result.samples, 'sample')} with seed {result.seed}"
    if math.isnan(result.estimate):
        point = f"no estimate: {samples} gave no evidence for a point within this interval"
    else:
        point = f"estimate {result.estimate:.4g}, from {samples}, with a standard error of {result.standard_error:.2g}"
    record = _attributes(result, "estimate", "standard_error", "delta", "seed", "samples") | report.record
    return Report(record, [*report.lines, point])


def _plan(network: Any, **settings: Any) -> Report:
    best = wb.plan(network, **settings)
    report = _interval_report(best.result, "certified, with the plan", best.assumptions)
    record = report.record | _attributes(best, "reason", "seconds")  # the plan's own, in place of its result's
    record |= _attributes(best, "chosen", "cost", "cost_at_least", "target", "meets_target", "cheapest")
    purchases = [f"  buy {line}" for line in best._purchases()]
    return Report(record, [best._headline(), *purchases, *report.lines], best.notes)


def _info(problem: Any) -> Report:
    busiest = max(problem.leaves, key=lambda network: network.utilization)
    facts = [("network", problem.name)]
    if len(problem.leaves) > 1:
        facts.append(("matrices", f"{len(problem.leaves)}, of which this is the busiest"))
    facts += busiest._facts()
    facts.append(("intact MLU", f"{busiest.utilization:.6g}"))
    if problem.invented:
        facts.append(("invented", ", ".join(problem.invented)))
    if problem.unread:
        facts.append(("unread", ", ".join(problem.unread)))
    record = {
        "nodes": len(busiest.nodes),
        "links": len(busiest.ends),
        "notes": problem.notes,
        "utilization": busiest.utilization,
        "invented": problem.invented,
        "unread": problem.unread,
    }
    return Report(record, [f"{label:<14}{value}" for label, value in facts])
