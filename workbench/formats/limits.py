"""How large an input may be."""

from workbench.errors import InputError

MAX_NODES = 3_000
MAX_LINKS = 20_000
MAX_TABLE_BYTES = 250_000_000
MAX_GRAPH_BYTES = 50_000_000
MAX_CELLS = 10_000_000  # of one table
MAX_DEMANDS = 200_000_000  # the cells of all matrices together
MAX_DEPTH = 50  # of nesting in GML, XML and JSON


def check_size(place: str, nodes: int = 0, links: int = 0, arcs: int = 0) -> None:
    """Refuse a network past the limits. ``arcs`` counts records that may yet be paired."""
    if nodes > MAX_NODES:
        raise InputError(f"{place}: {nodes:,} nodes are more than the limit of {MAX_NODES:,}")
    if links > MAX_LINKS or arcs > 2 * MAX_LINKS:
        raise InputError(f"{place}: {max(links, arcs):,} links are more than the limit of {MAX_LINKS:,}")


def check_cells(place: str, cells: int) -> None:
    """Refuse a table past the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"{place} has more than the limit of {MAX_CELLS:,} cells")
