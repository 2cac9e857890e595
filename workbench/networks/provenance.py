"""What a network remembers of how it was read: which column played which role, and what was assumed.

A *note* is a sentence for the user, written as ``topic: text``. Its topic says which data it is about, so that the note
can be dropped when those data are replaced.
"""

from collections.abc import Container, Iterable
from typing import NamedTuple

HELD_IN = "capacities and demands are held in"
OTHER_MATRICES = "the traffic matrices other than"
GROUPS_WITHOUT_P = "no failure probability for"

# The roles of the columns that each argument replaces.
REPLACED_ROLES = {
    "capacity": ("capacity", "reverse_capacity"),
    "sublinks": ("sublinks",),
    "p": ("p", "availability", "mtbf", "mttr", "length"),
    "metric": ("metric", "reverse_metric"),
    "router_p": ("router_p", "router_availability", "router_mtbf", "router_mttr"),
    "demand": ("demand", "reverse_demand", "matrix", "matrix_weight"),
    "risk_groups": ("risk_groups", "group", "link", "group_p", "group_availability", "group_mtbf", "group_mttr"),
    "threshold": ("threshold",),
}


class RoleRead(NamedTuple):
    """One row of ``Network.reading``: where the values of a role came from."""

    role: str
    table: str
    column: str
    unit: str
    first_values: str

    def described(self) -> str:
        """The row without its role, as a phrase."""
        origin = f"{self.column!r} of {self.table}" if self.table else self.column
        if self.unit:
            origin += f", in {self.unit}"
        return f"{origin}: {self.first_values}" if self.first_values else origin


def without_topics(notes: Iterable[str], topics: Container[str]) -> list[str]:
    """The notes that are about none of these topics."""
    return [note for note in notes if note.partition(":")[0] not in topics]


def without_replaced(rows: Iterable[RoleRead], arguments: Iterable[str]) -> list[RoleRead]:
    """The rows that still hold after these arguments have replaced what was read."""
    replaced = {role for argument in arguments for role in REPLACED_ROLES[argument]}
    rows = list(rows)
    replaced_tables = {row.table for row in rows if row.role in replaced & {"demand", "group"}} - {""}
    kept = [row for row in rows if row.role not in replaced]
    return [row for row in kept if not (row.role in ("source", "target") and row.table in replaced_tables)]


def without_other_matrices(unread: Iterable[str]) -> list[str]:
    """What is still unread once the traffic is replaced."""
    return [name for name in unread if not name.startswith(OTHER_MATRICES)]


def has_invented_group_p(notes: Iterable[str]) -> bool:
    """Whether the notes own up to a risk group with a made-up probability. Saved files say so nowhere else."""
    return any(note.startswith(f"risk groups: {GROUPS_WITHOUT_P}") for note in notes)


def unit_in_notes(notes: Iterable[str]) -> str:
    """The unit of a network that was saved or exported before the unit was a field. It is empty if there was none."""
    for note in notes:
        if note.startswith(f"units: {HELD_IN} "):
            return note.split()[-1]
    return ""
