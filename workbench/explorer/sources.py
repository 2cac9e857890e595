"""Where the explorer's problem comes from, and when it must be read again."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from workbench.errors import InputError
from workbench.formats import catalog
from workbench.formats.load import load_network
from workbench.problems import Problem
from workbench.resources import DATA


class _Stamp(NamedTuple):
    """What changes when a file is edited."""

    path: str
    modified: int  # nanoseconds
    size: int  # bytes


@dataclass(eq=False)
class Source:
    """A problem, or anything that ``load_network`` reads, with the problem that it gave when it was last read."""

    given: Any
    label: str  # in the list of networks
    variable: str = ""  # the Python name of ``given``, unless that is text
    _problem: Problem | None = None
    _stamps: frozenset[_Stamp] = frozenset()  # of its files, just before they were read

    @classmethod
    def named(cls, text: str) -> Self:
        """The source with this path, or the network with this name."""
        return cls(text, label=text)

    @property
    def expression(self) -> str:
        """Python that gives the problem."""
        if isinstance(self.given, Problem):
            return self.variable
        if isinstance(self.given, str):
            return f"wb.load_network({_located(self.given)!r})"
        return f"wb.load_network({self.variable})"

    def problem(self, read_again: bool = False) -> Problem:
        """The problem as the source holds it now. It is read again on request, and whenever its files have changed."""
        if isinstance(self.given, Problem):
            return self.given
        stamps = _stamps(self.given)
        if read_again or self._problem is None or stamps != self._stamps:
            self._problem = None  # if the reading fails, the old contents must not serve the next search
            self._problem = _read(self.given)
            self._stamps = stamps
        return self._problem


def _read(given: Any) -> Problem:
    if not isinstance(given, str):
        return load_network(given)
    located = _located(given)
    try:
        return load_network(located)
    except InputError as error:
        if _is_there(located):
            raise
        places = " and for ".join(str(place) for place in _places(given))
        raise InputError(f"{str(error).rstrip('.')}. The explorer looked for {places}") from None


def _places(text: str) -> list[Path]:
    """Where a path may lead: from the current folder, and for one such as ``data/iberia.xlsx`` to the shipped data."""
    path = Path(os.path.expanduser(text))
    places = [path.absolute()]
    shipped = DATA.parent / path
    if path.parts[:1] == (DATA.name,) and shipped not in places:
        places.append(shipped)
    return places


def _is_there(text: str) -> bool:
    return os.path.exists(os.path.expanduser(text)) or catalog.find(text) is not None


def _located(text: str) -> str:
    """The text itself if ``load_network`` finds it, or else the full path of the shipped file that it names."""
    if not _is_there(text):
        for place in _places(text):
            if os.path.exists(place):
                return str(place)
    return text


def _stamps(given: Any) -> frozenset[_Stamp]:
    """The stamps of all the files that reading ``given`` may open. A table of links brings in the files beside it."""
    if not isinstance(given, str):
        return frozenset()
    path = Path(os.path.expanduser(_located(given))).absolute()
    if not os.path.exists(path):
        return frozenset()
    folder = path if path.is_dir() else path.parent
    files = [path]
    with suppress(OSError):  # a file may be readable in a folder that cannot be listed
        files += [file for file in folder.iterdir() if file.suffix != ".ipynb"]  # a notebook saves itself all the time
    stamps = set()
    for file in files:
        with suppress(OSError):  # such as an editor's temporary file, which has gone again
            status = file.stat()
            if not file.is_dir():
                stamps.add(_Stamp(str(file), status.st_mtime_ns, status.st_size))
    return frozenset(stamps)
