"""The arguments that say how to read, checked."""

import codecs
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.errors import InputError, real, suggestion, whole
from workbench.formats import books
from workbench.formats.draft import Reading
from workbench.formats.headers import SYNONYM, VOCABULARIES
from workbench.formats.units import unit_size


def switch(value: Any, name: str) -> bool | None:
    if value is None or isinstance(value, bool | np.bool_) or (isinstance(value, int) and value in (0, 1)):
        return None if value is None else bool(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):  # as Papermill passes it
        return value.lower() == "true"
    raise InputError(f"{name} must be true or false, not {value!r}")


def reading_for(
    overridden: set[str],
    columns: Any = None,
    sheets: Any = None,
    titles: Mapping[str, str] | None = None,
    matrix: Any = None,
    unit: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    p_per_km: Any = None,
) -> Reading:
    """``titles`` are further entries for ``columns``."""
    size = None if unit is None else unit_size(str(unit))
    if unit is not None and size is None:
        raise InputError(f"unit must be one of bps, kbps, Mbps, Gbps and Tbps, not {unit!r}")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        codecs.lookup(encoding if encoding is not None else "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding must be the name of a code page, such as 'cp1250', not {encoding!r}") from None
    return Reading(
        encoding,
        decimal,
        size,
        matrix if matrix is None or isinstance(matrix, str) else whole(matrix, "matrix"),
        None if p_per_km is None else real(p_per_km, "p_per_km", high=1),
        _by_role(columns, "columns") | _by_role(titles, "columns"),
        _by_role(sheets, "sheets"),
        frozenset(overridden),
    )


def _by_role(given: Any, argument: str) -> dict[str, list[str]]:
    """The titles for each role. None, or no text, says that nothing has the role."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} must be {{role: title}}, not {repr(given)[:60]}")
    found = {}
    for role, value in (given or {}).items():
        titles = list(value) if isinstance(value, list | tuple) else [] if value is None else [value]
        if not all(isinstance(title, str | int) for title in titles):
            raise InputError(f"{argument} must give the {role} a title, a list of titles or None")
        found[_role(str(role), argument)] = [str(title) for title in titles if title != ""]
    return found


def _role(name: str, argument: str) -> str:
    """A role goes by any of its proper names, such as ``failure_probability`` for ``p``."""
    known = [role for vocabulary in VOCABULARIES for role in vocabulary.roles]
    meant = [at.role for vocabulary in VOCABULARIES if (at := vocabulary.meaning(name)) and at.rank <= SYNONYM]
    if argument == "sheets":
        known, meant = list(books.ROLES), books.suggested_roles(name) or ["risk_groups"] * (name == "groups")
    if name in known or meant:
        return name if name in known else meant[0]
    hint = suggestion(name, known) or f"; the roles are {', '.join(dict.fromkeys(known))}"
    raise InputError(f"{argument} has no role {name!r}{hint}")
