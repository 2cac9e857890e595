"""The arguments that say how to read, checked."""

import codecs
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from workbench.errors import InputError, real, suggestion, whole
from workbench.formats.cells.units import unit_size
from workbench.formats.columns.titles import Rank
from workbench.formats.columns.vocabulary import VOCABULARIES
from workbench.formats.reading import Reading
from workbench.formats.sheets import contents


def switch(value: Any, name: str) -> bool | None:
    """An argument that is true, false or not given."""
    if value is None:
        return None
    if isinstance(value, bool | np.bool_) or (isinstance(value, int) and value in (0, 1)):
        return bool(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):  # as Papermill passes it
        return value.lower() == "true"
    raise InputError(f"{name} must be true or false, not {value!r}")


def reading_for(
    overridden: Iterable[str] = (),
    *,
    columns: Any = None,
    sheets: Any = None,
    titles: Mapping[str, str] | None = None,
    matrix: Any = None,
    unit: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    p_per_km: Any = None,
) -> Reading:
    """The start of a load with these arguments of ``load_network``. ``titles`` are further entries for ``columns``."""
    size = None if unit is None else unit_size(str(unit))
    if unit is not None and size is None:
        raise InputError(f"unit must be one of bps, kbps, Mbps, Gbps and Tbps, not {unit!r}")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        codecs.lookup("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding must be the name of a code page, such as 'cp1250', not {encoding!r}") from None
    return Reading(
        encoding=encoding,
        decimal=decimal,
        unit=size,
        matrix=matrix if matrix is None or isinstance(matrix, str) else whole(matrix, "matrix"),
        p_per_km=None if p_per_km is None else real(p_per_km, "p_per_km", high=1),
        columns=_titles_by_role(columns, "columns") | _titles_by_role(titles, "columns"),
        sheets=_titles_by_role(sheets, "sheets"),
        overridden=frozenset(overridden),
    )


def _titles_by_role(given: Any, argument: str) -> dict[str, list[str]]:
    """None, or no text, says that nothing has the role."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} must be {{role: title}}, not {repr(given)[:60]}")
    found = {}
    for role, value in (given or {}).items():
        if value is None:
            titles = []
        elif isinstance(value, list | tuple):
            titles = list(value)
        else:
            titles = [value]
        if not all(isinstance(title, str | int) for title in titles):
            raise InputError(f"{argument} must give the {role} a title, a list of titles or None")
        found[_role_called(str(role), argument)] = [str(title) for title in titles if title != ""]
    return found


def _role_called(name: str, argument: str) -> str:
    """A role goes by any of its proper names, such as ``failure_probability`` for ``p``."""
    if argument == "sheets":
        known = list(contents.ROLES)
        meant = contents.suggested_roles(name)
    else:
        known = [role for vocabulary in VOCABULARIES for role in vocabulary.roles]
        meanings = [vocabulary.meaning(name) for vocabulary in VOCABULARIES]
        meant = [heading.role for heading in meanings if heading and heading.rank <= Rank.SYNONYM]
    if name in known:
        return name
    if meant:
        return meant[0]
    hint = suggestion(name, known) or f"; the roles are {', '.join(dict.fromkeys(known))}"
    raise InputError(f"{argument} has no role {name!r}{hint}")
