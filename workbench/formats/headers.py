"""Which column, or which attribute of an edge, holds what."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from workbench.errors import InputError
from workbench.formats.values import unit_size

# Each field has its own name, then synonyms, then words that count only if no column has a better one.
Vocabulary = dict[str, tuple[str, str]]

ENDS: Vocabulary = {
    "source": (
        "src from origin orig sourcenode srcnode fromnode sourceid fromid node1 nodea aend sitea endpoint1 ingress",
        "i s u a o start tail",
    ),
    "target": (
        "dst to dest destination targetnode dstnode destnode destinationnode tonode targetid toid node2 nodeb nodez "
        "bend zend siteb sitez endpoint2 egress tgt",
        "j t v b z d end head sink",
    ),
}
_RATE = "bw bandwidth"
_PROBABILITY = (
    "failureprobability probfailure failureprob failprob pfail pfailure probabilityoffailure unavailability",
    "probability prob",
)
_GROUP = "riskgroup riskgroups srlg srlgs srg sharedriskgroup"
LINK_VALUES: Vocabulary = {
    "capacity": (f"cap capa capacities linkcapacity linkspeedraw {_RATE}", "speed linkspeed rate"),
    "reverse_capacity": ("capacityreverse reversecap backwardcapacity capacitybackward capacityback", ""),
    "sublinks": ("sublink nsublinks numsublinks sublinkcount", ""),
    "p": _PROBABILITY,
    "availability": ("avail", ""),
    "metric": ("igpmetric igpcost", ""),
    "reverse_metric": ("", ""),
    "id": ("linkid edgeid", "link name linkname label"),
    "groups": (_GROUP, "duct"),
}
LINKS: Vocabulary = ENDS | LINK_VALUES | {"threshold": ("", "")}
OPTIONS: Vocabulary = ENDS | LINK_VALUES | {"cost": ("price capex", "")}
DEMANDS: Vocabulary = ENDS | {
    "demand": ("demands traffic volume demandvalue tm", f"value amount flow load rate {_RATE}"),
    "matrix": ("h matrixindex", "time timestamp hour period"),
    "id": ("demandid", "label name"),
}
GROUPS: Vocabulary = ENDS | {
    "group": (f"groupname groupid {_GROUP}", "name id duct"),
    "link": ("links linkid linkids members edge edges", ""),
    "p": _PROBABILITY,
}
NODES: Vocabulary = {
    "node": ("nodename site", "city"),
    "id": ("nodeid", ""),
    "label": ("name", ""),
    "longitude": ("lon long lng", "x"),
    "latitude": ("lat", "y"),
    "p": _PROBABILITY,
}


class Heading(NamedTuple):
    column: int
    suffix: str  # the unit or percent sign of "capacity (Gbps)" or "p [%]"


def match_header(cells: Sequence[Any], vocabulary: Vocabulary, place: str | None = None) -> dict[str, Heading]:
    """The column of each field that is there. With a ``place``, two columns for one field are an error."""
    meanings = {
        word: (field, rank)
        for field, words in vocabulary.items()
        for rank, text in enumerate([field.replace("_", ""), *words])
        for word in text.split()
    }
    found: dict[str, list[tuple[int, Heading]]] = {}
    for column, cell in enumerate(cells):
        word, suffix = split_title(cell) if isinstance(cell, str) and len(cell) < 80 else ("", "")
        if not word and unit_size(suffix):
            word = "rate"  # a column headed by nothing but its unit
        if word in meanings:
            field, rank = meanings[word]
            found.setdefault(field, []).append((rank, Heading(column, suffix)))
    for field, options in found.items():
        options.sort()
        if place and len(options) > 1 and options[0][0] == options[1][0] and field != "id":
            first, second = (cells[heading.column] for _, heading in options[:2])
            raise InputError(f"{place}: both {first!r} and {second!r} could be the {field}; rename or remove one")
    return {field: options[0][1] for field, options in found.items()}


def split_title(cell: str) -> tuple[str, str]:
    """A title's letters and digits in lower case, and its unit or percent sign."""
    words = re.findall(r"[^\W_]+(?:/s(?:ec)?\b)?|[%‰]", re.sub(r"(?<=[a-z])(?=[KMGT]b(?:ps|it))", " ", cell))
    suffix = ""
    if words and words[-1].lower() in ("%", "percent", "pct"):
        words, suffix = words[:-1], "%"
    elif words and (words[-1] == "‰" or (len(words) > 1 or len(words[-1]) > 2) and unit_size(words[-1])):
        suffix = words.pop()
    if suffix and words[-1:] == ["in"]:
        words.pop()
    return "".join(words).lower(), suffix
