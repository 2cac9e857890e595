"""Networks by name: the built-in recipes of data/builtin.json, and TopoHub's Topology Zoo and SNDlib.

A recipe either adds made-up numbers to one of TopoHub's topologies, or names a folder of measured tables.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any

from workbench.errors import InputError, suggestion
from workbench.formats.building.scaling import gravity
from workbench.formats.building.shape import prune_leaves
from workbench.formats.draft import Draft
from workbench.formats.graphs.graph import read_graph
from workbench.formats.graphs.node_link import from_node_link
from workbench.formats.paths import read_path
from workbench.formats.reading import Reading
from workbench.resources import DATA

_COLLECTIONS = "topozoo", "sndlib"
_LOST_TRAFFIC = {"sndlib/ta1": "53%", "sndlib/ta2": "44%", "sndlib/zib54": "43%"}


@cache
def recipes() -> dict[str, dict[str, Any]]:
    """By the name of the built-in network."""
    return json.loads((DATA / "builtin.json").read_text(encoding="utf-8"))


@cache
def topohub_keys() -> list[str]:
    """Such as ``topozoo/Abilene`` and ``sndlib/polska``."""
    keys = []
    for collection in _COLLECTIONS:
        names = sorted(path.name for path in (files("topohub") / "data" / collection).iterdir())
        keys += [f"{collection}/{name.removesuffix('.json')}" for name in names if name.endswith(".json")]
    return keys


def _names() -> dict[str, str]:
    """Each name's recipe or TopoHub key. Where names collide, the built-in goes first, then the Zoo's."""
    names = {name: name for name in recipes()}
    for key in topohub_keys():
        names.setdefault(key.partition("/")[2], key)
    return names | {key: key for key in topohub_keys()}


def find(name: str) -> str | None:
    """The recipe or TopoHub key that a name stands for. Case matters only where it tells two apart."""
    names = _names()
    return names.get(name) or next((key for known, key in names.items() if known.lower() == name.lower()), None)


def unknown(name: str) -> InputError:
    """The error for text that is neither a path nor a network's name."""
    if "/" in name and not name.lower().startswith(_COLLECTIONS):
        return InputError(f"no file or folder is named {name[:200]!r}")
    known = [known for known in reversed(_names()) if ("/" in known) == ("/" in name)]
    hint = suggestion(name[:100], known) or f"; the built-in networks are {', '.join(recipes())}"
    return InputError(f"no file or network is named {name[:200]!r}{hint}")


def read_named(key: str, prune: bool | None, reading: Reading) -> Draft:
    """The draft for what ``find`` gave."""
    recipe = recipes().get(key)
    if recipe is None:
        return _topology_alone(key, reading)
    if "folder" in recipe:
        return _measured(recipe, reading)
    return _made_up(key, recipe, prune, reading)


def _topology_alone(key: str, reading: Reading) -> Draft:
    draft = _topohub(key, key.partition("/")[2], reading)
    reading.note("source", f"{key} of TopoHub, which has no capacities or parallel links")
    if key in _LOST_TRAFFIC:
        lost = f"TopoHub keeps one demand for each pair, so it lacks {_LOST_TRAFFIC[key]} of the traffic"
        reading.note("traffic", f"{lost} in SNDlib's own file; load that file for all of it")
    return draft


def _measured(recipe: dict[str, Any], reading: Reading) -> Draft:
    takes_first = reading.matrix is None and "demand" not in reading.overridden
    if takes_first:
        reading.matrix = recipe["first matrix"]
    draft = read_path(DATA / recipe["folder"], reading)
    reading.forget("files", "traffic", "units")
    reading.roles_read = [row for row in reading.roles_read if row.role != "p"]  # the column is ours, and made up
    reading.note("source", recipe["source"])
    reading.note("p", recipe["failures"])
    if takes_first:
        reading.note("traffic", f"took the first matrix, {reading.matrix!r}; `matrix` picks another, or 'all'")
    return draft


def _made_up(name: str, recipe: dict[str, Any], prune: bool | None, reading: Reading) -> Draft:
    draft = _topohub(recipe["topology"], name, reading)
    reading.note("source", f"{recipe['topology']} of TopoHub; the capacities, failures and traffic are made up")
    reading.invented |= {"capacities", "probabilities"}
    for link in draft.links:
        link.capacity = link.reverse_capacity = recipe["capacity"]
        link.sublinks = recipe["sublinks"]
        link.p = recipe["p"]
    draft.built_in = True
    if prune is not False:
        prune_leaves(draft, reading)
    if "demand" not in reading.overridden and len(draft.nodes) == recipe["nodes"]:  # what the stored scale is for
        draft.demand = gravity(draft, draft.array("capacity", "reverse_capacity"), reading) * recipe["demand_scale"]
        draft.utilization = recipe["utilization"]
        reading.note("utilization", f"the traffic is scaled to an intact MLU of {recipe['utilization']:g}")
    return draft


def _topohub(key: str, name: str, reading: Reading) -> Draft:
    # topohub.get would decode the file in the locale's code page.
    data = json.loads((files("topohub") / "data" / f"{key}.json").read_text(encoding="utf-8"))
    # TopoHub's own statistics are of no use here, and its lengths are kilometres only where the nodes are on a map.
    is_on_map = all(abs(x) <= 180 and abs(y) <= 90 for x, y in (node["pos"] for node in data["nodes"]))
    kept = {"source": "source", "target": "target"}
    if is_on_map and reading.p_per_km is not None:
        kept["dist"] = "length (km)"
    data["edges"] = [{title: edge[field] for field, title in kept.items()} for edge in data["edges"]]
    data["graph"] = {"demands": data["graph"]["demands"]}
    return read_graph(from_node_link(data, key), name, reading)
