"""The command line. Results go to standard output; notes, progress and errors go to standard error."""

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any, NoReturn

import workbench as wb
from workbench.display import round_down, round_up

SWITCH = {"action": argparse.BooleanOptionalAction}
# Values stay text here, so that they mean the same as in Python and get the same error messages.
NETWORK_FLAGS: dict[str, dict[str, Any]] = {
    "demands": {"metavar": "FILE", "help": "the traffic, or 'gravity'"},
    "p": {"help": "each sub-link's failure probability, or 'weibull(median=0.001, shape=0.8, seed=0)'"},
    "sublinks": {"metavar": "N", "help": "independently failing parts of each link"},
    "capacity": {"help": "of every link, in each direction, such as 100 or '10 Gbps'"},
    "utilization": {"metavar": "MLU", "help": "scale the traffic to this MLU with nothing failed"},
    "threshold": {"metavar": "MLU", "help": "overload is an MLU above this (default: 1)"},
    "prune": {**SWITCH, "help": "drop nodes with fewer than two links"},
    "directed": {**SWITCH, "help": "whether the file lists arcs, to be paired into links"},
    "risk_groups": {"metavar": "FILE", "help": "links that fail together, or 'none'"},
    "merge": {**SWITCH, "help": "make parallel links one link"},
    "matrix": {"metavar": "N", "help": "which of several traffic matrices to take, from 0"},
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
    "info": {},
}
SUMMARIES = {
    "bound": "certified bounds on the probability of overload",
    "estimate": "an interval for it that holds with a stated confidence",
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
        return _dispatch(arguments, unknown)
    except wb.InputError as error:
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

    network = wb.load_network(arguments.network, **given(NETWORK_FLAGS))
    report = {"bound": _bound, "estimate": _estimate, "info": _info}[arguments.command]
    record, text = report(network, **given(METHOD_FLAGS[arguments.command]))
    for note in network.notes:  # after the run, so that a bad flag gets its one message alone
        print(f"note: {note}", file=sys.stderr)
    print(json.dumps(record, allow_nan=False) if arguments.json else text)
    return 0


def _summary(result: Any, guarantee: str, *extra: str) -> tuple[dict[str, Any], str]:
    record = {key: getattr(result, key) for key in (*extra, "lower", "upper", "converged", "seconds", "reason")}
    text = (
        f"{result.problem.name}: {round_down(result.lower)} <= Pr[overload] <= {round_up(result.upper)} ({guarantee})\n"
        f"{'converged' if result.converged else 'not converged'} after {result.seconds:.2f} s: {result.reason}"
    )
    return record, text


def _bound(network: Any, **options: Any) -> tuple[dict[str, Any], str]:
    return _summary(wb.bound(network, **options), "certified")


def _estimate(network: Any, seed: str | None = None, **options: Any) -> tuple[dict[str, Any], str]:
    result = wb.estimate(network, rng=seed, **options)  # type: ignore[arg-type]
    record, text = _summary(result, result._guarantee(), "estimate", "delta", "seed", "samples")
    return record, f"{text}\nestimate {result.estimate:.4g}, from {result.samples:,} samples with seed {result.seed}"


def _info(network: Any) -> tuple[dict[str, Any], str]:
    mlu = network.utilization
    record = {"nodes": len(network.nodes), "links": len(network.ends), "notes": list(network.notes)}
    facts = [("network", network.name), *network._facts(), ("intact MLU", f"{mlu:.6g}")]
    text = "\n".join(f"{label:<14}{value}" for label, value in facts)
    return record | {"utilization": mlu if math.isfinite(mlu) else None}, text
