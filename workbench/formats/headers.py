"""What a title means: that of a column, of a graph's attribute, or of a sheet.

A title names a role if, without its unit, it is one of the role's names, or one of them among words that change
nothing, as in "Installed capacity (Gbps) 2027". Any other word may change the meaning, as "spare" does, so such a
column is not read; ``fields`` then sees to it that nothing is made up in its place.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from workbench.formats.units import is_length, is_rate, is_share, is_time

NAMED, OWN, SYNONYM, LIKELY, POSSIBLE = range(5)  # how surely a title names a role; the surest column wins
_TITLE = re.compile(r"(?s)(?=.*?[^\W\deE]).{1,79}$")  # short, and no number


class Role(NamedTuple):
    names: str = ""  # beside its own
    vague: str = ""  # names that count only if no column has a better one; * for a title such as "Gbps"
    neutral: str = ""  # words that change nothing
    unit: Callable[[str], bool] | None = None
    text: bool = False  # whether its cells are names, and not numbers


class Heading(NamedTuple):
    role: str
    rank: int


class Vocabulary:
    """The roles of one kind of table."""

    def __init__(self, roles: dict[str, Role]) -> None:
        self.roles = roles
        self.meaning = lru_cache(4096)(self._meaning)

    def headings(self, titles: Sequence[Any]) -> dict[int, Heading]:
        """By column."""
        found = (self.meaning(title) if isinstance(title, str) and _TITLE.match(title) else None for title in titles)
        return {column: heading for column, heading in enumerate(found) if heading}

    def _meaning(self, title: str) -> Heading | None:
        found = []
        for name, role in self.roles.items():
            words, unit = without_unit(title, role.unit)
            if (rank := _rank(words, bool(unit), name, role)) is not None:
                found.append(Heading(name, rank))
        return min(found, key=lambda heading: heading.rank, default=None)


def by_role(headings: dict[int, Heading]) -> dict[str, int]:
    """The surest column of each role that is there."""
    return {headings[at].role: at for at in sorted(headings, key=lambda at: (headings[at].rank, at), reverse=True)}


def words_of(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title)
    return re.findall(r"[^\W_]+(?:/s(?:ec)?\b)?|[%‰]", spaced)


def without_unit(title: str, is_unit: Callable[[str], bool] | None) -> tuple[list[str], str]:
    """A title's other words in lower case, and its unit, wherever that stands."""
    words = words_of(re.sub("(?i)per direction", "", title))
    places = [at for at, word in enumerate(words) if is_unit and is_unit(word) and (len(words) > 1 or len(word) > 1)]
    unit = words.pop(places[-1]) if places else ""
    if unit and words[places[-1] - 1 : places[-1]] == ["in"]:
        del words[places[-1] - 1]
    return [word.lower() for word in words], unit


def _rank(words: list[str], has_unit: bool, name: str, role: Role) -> int | None:
    sure, vague = [name.replace("_", ""), *role.names.split()], role.vague.split()
    whole = "".join(words) or "*" * has_unit
    if whole in sure or whole in vague:
        return OWN if whole == sure[0] else SYNONYM if whole in sure else LIKELY
    neutral = role.neutral.split()
    if role.text:  # "Router1"
        words = [part for word in words for part in re.findall(r"\d+|\D+", word)]
    spare = [word in neutral or bool(re.fullmatch(r"(?:fy)?(?:19|20)\d\d", word)) for word in words]
    needed = [at for at, is_spare in enumerate(spare) if not is_spare]
    core = "".join(words[at] for at in needed) or ("*" if has_unit else "".join(words[:1]))
    if core in sure or needed and "".join(words[needed[0] : needed[-1] + 1]) in sure:
        return LIKELY
    return POSSIBLE if core in vague else None


_PLACE = "node site router pop city device switch location station host hostname office end endpoint side point"
_END = f"{_PLACE} name id code"
_LINK = "link edge circuit trunk line span the of"
ENDS = {
    "source": Role(
        "src from origin orig sourcenode srcnode fromnode sourceid fromid node1 nodea aend sitea endpoint1 ingress "
        "nodeobjectname headend",
        "i s u a o 1 start tail local near",
        _END,
        text=True,
    ),
    "target": Role(
        "dst to dest destination targetnode dstnode destnode destinationnode tonode targetid toid node2 nodeb nodez "
        "bend zend siteb sitez endpoint2 egress tgt remotenodeobjectname tailend",
        "j t v b z d 2 end head sink remote far peer neighbor neighbour",
        _END,
        text=True,
    ),
}
_FORWARD, _BACKWARD = "forward fwd ab az atob atoz", "reverse rev backward back bwd return ba za btoa ztoa"
_GROUP = "riskgroup riskgroups srlg srlgs srg sharedriskgroup sharedrisklinkgroup sharedrisk"


def _both_ways(name: str, role: Role, stems: str) -> dict[str, Role]:
    """A role such as the capacity, and that of the opposite direction."""

    def directed(ways: str) -> str:
        return " ".join(f"{way}{stem} {stem}{way}" for way in ways.split() for stem in stems.split())

    forward = role._replace(vague=f"{role.vague} {directed(_FORWARD)}")
    return {name: forward, f"reverse_{name}": role._replace(names=directed(_BACKWARD), vague="")}


def _failures(prefix: str, neutral: str) -> dict[str, Role]:
    """The ways to say how often something is down."""
    neutral += " estimated expected assumed measured observed average mean"
    chance = "p failureprobability probfailure failureprob failprob pfail pfailure probabilityoffailure unavailability"
    return {
        f"{prefix}p": Role(chance, "probability prob", neutral, is_share),
        f"{prefix}availability": Role("availability avail", "", f"{neutral} annual yearly", is_share),
        f"{prefix}mtbf": Role("mtbf mttf timebetweenfailures timetofailure", "", neutral, is_time),
        f"{prefix}mttr": Role("mttr timetorepair timetorestore repairtime", "", neutral, is_time),
    }


_CAPACITY = Role(
    "cap capa capacities linkcapacity linkspeedraw bw bandwidth",
    "speed linkspeed rate *",
    f"{_LINK} installed provisioned deployed existing current total nominal physical design lit usable max maximum "
    "port interface size direction each way",
    is_rate,
)
_METRIC = Role(
    "igpcost igpweight ospfcost ospfweight isiscost", "cost weight", f"{_LINK} igp ospf isis is routing admin"
)
_LINK_VALUES = {
    **_both_ways("capacity", _CAPACITY, "capacity cap bandwidth bw"),
    **_both_ways("metric", _METRIC, "metric cost weight"),
    **_failures("", _LINK),
    "sublinks": Role("sublink nsublinks numsublinks sublinkcount", "", "number no of"),
    "length": Role("distance dist", "len *", f"{_LINK} fibre fiber cable route total", is_length),
    "id": Role("linkid edgeid", "link name linkname label", text=True),
    "circuit": Role("circuitid circuitname", text=True),
    "risk_groups": Role(
        _GROUP,
        "duct ducts conduit",
        f"{_LINK} id ids name names primary secondary a b c d 1 2 3 4 5 6 7 8 9",
        text=True,
    ),
    "status": Role("linkstate operstate adminstate", "", f"{_LINK} admin oper operational", text=True),
    "failed": Role("", "", f"{_LINK} is", text=True),
}
EDGES = Vocabulary(_LINK_VALUES)
LINKS = Vocabulary(
    ENDS | _LINK_VALUES | {"threshold": Role(unit=is_share), "routing": Role(text=True), "invented": Role(text=True)}
)

_MONEY = f"{_LINK} total build upgrade option estimated in k m eur usd gbp chf keur kusd meur musd"
_OF_OPTIONS = {
    "metric": _METRIC._replace(vague="weight"),
    "capacity": _CAPACITY._replace(neutral=f"{_CAPACITY.neutral} new added extra additional"),
    "id": Role("linkid option optionid optionname", "link name label upgrade", text=True),
}
OPTIONS = Vocabulary(ENDS | _LINK_VALUES | _OF_OPTIONS | {"cost": Role("price capex", "", _MONEY)})

_DEMAND = Role(
    "demands traffic volume demandvalue tm",
    "value amount flow load rate bw bandwidth *",
    "peak busy hour bh average avg mean max offered forecast measured estimated expected current total matrix",
    is_rate,
)
WHEN = "time timestamp datetime hour period date day week month quarter year slot interval scenario case snapshot"
DEMANDS = Vocabulary(
    ENDS
    | _both_ways("demand", _DEMAND, "demand traffic")
    | {
        "matrix": Role("h matrixindex", WHEN, "of the id name utc local peak", text=True),
        "matrix_weight": Role("", "weight probability prob share hours duration", "scenario case per year", is_share),
        "id": Role("demandid", "label name", text=True),
        "direction": Role("bidirectional symmetric duplex", text=True),
    }
)
GROUPS = Vocabulary(
    ENDS
    | {
        "group": Role(f"groupname groupid {_GROUP}", "name id duct conduit", "id name", text=True),
        "link": Role("links linkid linkids members edge edges", "circuit circuits", "id ids name member", text=True),
    }
    | _failures("group_", "group risk srlg duct cut the of")
)
NODES = Vocabulary(
    {
        "node": Role("nodename site", "city router pop device hostname", "name code", text=True),
        "id": Role("nodeid", "", _PLACE, text=True),
        "label": Role("name", text=True),
        "longitude": Role("lon long lng", "x", "deg degrees"),
        "latitude": Role("lat", "y", "deg degrees"),
        "failed": Role("", "", f"{_PLACE} is", text=True),
    }
    | _failures("router_", f"{_PLACE} chassis the of")
)
VOCABULARIES = LINKS, DEMANDS, GROUPS, NODES, OPTIONS
