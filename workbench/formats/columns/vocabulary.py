"""The roles of each kind of table, and the titles that name them. ``titles`` says how a title is matched."""

from workbench.formats.cells.prices import CURRENCY_CODES, CURRENCY_SIGNS
from workbench.formats.cells.units import is_length, is_rate, is_share, is_time
from workbench.formats.columns.titles import Role, Vocabulary

FAILURE_ROLES = "p", "availability", "mtbf", "mttr"  # of links; those of routers and groups have a prefix
ROUTER_FAILURE_ROLES = tuple(f"router_{role}" for role in FAILURE_ROLES)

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
_FORWARD = "forward fwd ab az atob atoz"
_BACKWARD = "reverse rev backward back bwd return ba za btoa ztoa"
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
    "igpcost igpweight ospfcost ospfweight isiscost",
    "cost weight weights igp ospf isis",
    f"{_LINK} igp ospf isis is routing admin",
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
_SETTINGS = {  # of the whole network, which ``to_csv`` repeats in every row
    "threshold": Role(unit=is_share),
    "routing": Role(text=True),
    "invented": Role(text=True),
    "unread": Role(text=True),
}
LINKS = Vocabulary(ENDS | _LINK_VALUES | _SETTINGS)

_CURRENCIES = " ".join([*CURRENCY_SIGNS, CURRENCY_CODES.lower(), "us k m keur kusd meur musd"])
_OF_NEW_CAPACITY = [word for word in _CAPACITY.neutral.split() if word not in ("existing", "current")]
_OF_OPTIONS = {
    "metric": _METRIC._replace(vague="weight weights igp ospf isis"),
    "capacity": _CAPACITY._replace(neutral=" ".join([*_OF_NEW_CAPACITY, "new added extra additional"])),
    "id": Role("linkid option optionid optionname", "link name label upgrade", text=True),
    "cost": Role("price capex", "", f"{_LINK} total build upgrade option estimated in {_CURRENCIES}"),
    "widens": Role("widen widened", "", _LINK, text=True),
}
OPTIONS = Vocabulary(ENDS | _LINK_VALUES | _OF_OPTIONS)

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
        "matrix_weight": Role(
            "", "weight probability prob share hours duration", "scenario case per day week year", is_share
        ),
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
        "status": Role("operstate adminstate", "", f"{_PLACE} admin oper operational", text=True),
        "failed": Role("", "", f"{_PLACE} is", text=True),
    }
    | _failures("router_", f"{_PLACE} chassis the of")
)
VOCABULARIES = LINKS, DEMANDS, GROUPS, NODES, OPTIONS
