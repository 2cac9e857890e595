"""The choice among a source's traffic matrices, and the stack of those that are chosen."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from workbench.display import counted
from workbench.errors import InputError, suggestion
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.limits import MAX_DEMANDS
from workbench.formats.reading import Reading, first_few
from workbench.networks.provenance import OTHER_MATRICES

MOMENT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?:\d\d(?::\d\d)?")  # a date, or a time of day
_IN_A_SERIES = re.compile(r"(?i)\d|\b(mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")
_NEVER_A_CASE = r"(grand |sub)?total|sum|std\w*|p\d\d|\d\dth|percentile"
_STATISTIC = re.compile(rf"(?i)\b({_NEVER_A_CASE}|max(imum)?|min(imum)?|avg|average|mean|median)\b")
_PEAK = re.compile(r"(?i)\b(peak|busy)\b")  # the maximum, or a time of day
_SHARE_IN_LABEL = re.compile(r"(?i)(?<=[(\[])[\d.,]+ ?(%|h\b|hours|days)")  # as in "busy (2 h)"
_ROUNDED = 0.01  # the share by which a summary in a table may differ from the exact one


def labelled(parts: Mapping[str, list[Matrix]]) -> list[Matrix]:
    """The matrices of several columns, sheets or files, named after them."""
    matrices = []
    for title, found in parts.items():
        if len(found) == 1:
            matrices.append(found[0]._replace(label=title))
        elif len(parts) == 1:
            matrices += found
        else:
            matrices += [matrix._replace(label=f"{title}, {matrix.label}") for matrix in found]
    return matrices


def stacked(parts: Sequence[Rates], labels: Sequence[str]) -> Rates:
    """The parts as one new array, in the largest of their units."""
    largest = max((part.unit for part in parts if part.unit), default=None)
    stack = np.array([part.values for part in parts], float)
    if largest is None:
        return Rates(stack, None)
    for values, part, label in zip(stack, parts, labels, strict=True):
        if not part.unit and values.any():
            raise InputError(f"the demands of {label!r} have no unit, but others have; write one or pass `unit`")
        if part.unit and part.unit != largest:
            values /= largest / part.unit
    return Rates(stack, largest)


def set_demands(draft: Draft, matrices: Iterable[Matrix], reading: Reading) -> None:
    """Read the matrices that the argument ``matrix`` asks for into the draft."""
    chosen = _pick(_without_gaps(list(matrices), reading), reading)
    if not chosen:
        return
    size = len(draft.nodes)
    if len(chosen) * size * size > MAX_DEMANDS:
        raise InputError(f"{len(chosen):,} matrices for {size:,} nodes are past the limit of {MAX_DEMANDS:,} demands")
    chosen = _without_summaries(chosen, reading)
    draft.labels = [matrix.label for matrix in chosen]
    draft.weights = _weights(chosen, reading)
    draft.demand, draft.demand_unit = stacked([matrix.read() for matrix in chosen], draft.labels)

    diagonal = np.arange(size)
    to_itself = int(np.count_nonzero(draft.demand[:, diagonal, diagonal]))
    if to_itself:
        reading.note("traffic", f"dropped {counted(to_itself, 'demand')} from a node to itself")
        draft.demand[:, diagonal, diagonal] = 0
    used = draft.demand.any(axis=0)
    if used.sum() > 2 and not (used & used.T).any():
        reading.note("traffic", "each pair has a demand in one direction only, and none was added in the other")
    if not used.any():
        reading.note("traffic", "there is no demand, so the network cannot be overloaded")


def _without_gaps(matrices: list[Matrix], reading: Reading) -> list[Matrix]:
    """An interval in which nothing was measured is not one without traffic."""
    gaps = [repr(matrix.label) for matrix in matrices if matrix.is_gap]
    if not 0 < len(gaps) < len(matrices):
        return matrices
    reading.note("traffic", f"left out the matrices that have no numbers, as gaps in the series: {first_few(gaps)}")
    return [matrix for matrix in matrices if not matrix.is_gap]


def _pick(matrices: list[Matrix], reading: Reading) -> list[Matrix]:
    wanted = reading.matrix
    if wanted == "all" or (len(matrices) < 2 and wanted in (None, 0, "0")):
        return matrices
    labels = [matrix.label for matrix in matrices]
    shown = first_few(map(repr, labels))
    if wanted is None:
        cure = "`matrix` picks another, or 'all'"
        reading.note("traffic", f"took the first of the {len(matrices):,} matrices ({shown}); {cure}")
        reading.leave_unread(f"{OTHER_MATRICES} {labels[0]!r} ({first_few(map(repr, labels[1:]))})")
        return matrices[:1]

    at = _place_of(wanted, labels)
    if at is None and len(matrices) < 2:
        raise InputError(f"matrix is {wanted!r}, but there is only one traffic matrix, numbered 0")
    if at is None:
        known = f"there are {len(labels):,}, numbered from 0 and named {shown}"
        hint = suggestion(wanted, labels) if isinstance(wanted, str) else ""
        raise InputError(f"matrix is {wanted!r}, but {known}{hint}")
    if labels[at] != str(wanted):
        reading.note("traffic", f"took the matrix {labels[at]!r}, which is number {at}, counting from 0")
    return [matrices[at]]


def _place_of(wanted: int | str, labels: list[str]) -> int | None:
    """An integer is first a number and then a name, and text is first a name."""
    exact = [at for at, label in enumerate(labels) if label == str(wanted)]
    alike = [at for at, label in enumerate(labels) if label.casefold() == str(wanted).strip().casefold()]
    numbered = [at for at in range(len(labels)) if str(at) == str(wanted)]
    found = numbered + exact + alike if isinstance(wanted, int) else exact + alike + numbered
    return found[0] if found else None


def _weights(matrices: list[Matrix], reading: Reading) -> list[float] | None:
    weights = [matrix.weight for matrix in matrices if matrix.weight is not None]
    if len(weights) == len(matrices):
        return weights
    if weights:
        cure = "pass `columns` as {'matrix_weight': None}, or give all"
        raise InputError(f"only some of the matrices have weights; {cure}")
    if len(matrices) > 1:
        reading.ask_if_in_doubt("matrix_weight")
        shown = first_few(repr(matrix.label) for matrix in matrices)
        reading.note("traffic", f"the {len(matrices):,} matrices are taken to be equally likely: {shown}")
        shares = {found[0] for matrix in matrices for found in _SHARE_IN_LABEL.finditer(matrix.label)}
        if len(shares) > 1:
            reading.leave_unread(f"what may be weights in the matrices' labels: {first_few(sorted(shares))}")
    return None


def _without_summaries(matrices: list[Matrix], reading: Reading) -> list[Matrix]:
    """A table of hours may have their maximum or mean too, which is not one more hour.

    Beside a series, a label such as "Max" can mean nothing else. Beside "Low" and "High", an "Average" may be a case
    like them, so we ask if its numbers summarise theirs. "Peak" is that doubtful beside anything but dates and times.
    """
    suspects = {matrix.label: matrix for matrix in matrices if _is_titled_as_summary(matrix)}
    others = [matrix for matrix in matrices if matrix.label not in suspects]
    if len(others) < 2:
        return matrices
    _ask_about_odd_labels(others)
    summaries = []
    for label, matrix in suspects.items():
        of_a_series = _IN_A_SERIES if _STATISTIC.search(label.replace("_", " ")) else MOMENT
        if all(of_a_series.search(other.label) for other in others):
            summaries.append(label)
        elif re.search(rf"(?i)\b({_NEVER_A_CASE})\b", label) or _summarises(matrix, others):
            raise _may_be_summary(label)
    if summaries:
        shown = first_few(map(repr, summaries))
        reading.note("traffic", f"left out {shown}, as a summary of the other matrices")
        reading.leave_unread(f"the summary {shown} beside the traffic matrices")
    return [matrix for matrix in matrices if matrix.label not in summaries]


def _is_titled_as_summary(matrix: Matrix) -> bool:
    label = matrix.label.replace("_", " ")
    is_dated = re.search(r"\d{4}|\d:\d\d|\d min", label)
    is_titled_so = bool(_STATISTIC.search(label) or _PEAK.search(label)) and not is_dated
    return is_titled_so and matrix.may_be_summary and matrix.weight is None


def _ask_about_odd_labels(matrices: list[Matrix]) -> None:
    """A word that we do not know may be a statistic too: beside dates and times, or if its numbers say so."""
    series = [matrix for matrix in matrices if _IN_A_SERIES.search(matrix.label)]
    odd = [matrix for matrix in matrices if not _IN_A_SERIES.search(matrix.label)]
    if len(series) < max(2, len(odd)):
        return
    are_moments = all(MOMENT.search(matrix.label) for matrix in series)
    for matrix in odd:
        if matrix.may_be_summary and matrix.weight is None and (are_moments or _summarises(matrix, series)):
            raise _may_be_summary(matrix.label)


def _summarises(matrix: Matrix, others: list[Matrix]) -> bool:
    matrices = [matrix, *others]
    own, *rest = stacked([each.read() for each in matrices], [each.label for each in matrices]).values
    statistics = np.max, np.mean, np.median, np.sum
    return any(np.allclose(own, statistic(rest, axis=0), rtol=_ROUNDED, atol=0) for statistic in statistics)


def _may_be_summary(label: str) -> InputError:
    cure = "remove it, or name the matrices in `columns` as 'demand' or 'matrix', or in `sheets` as 'demands'"
    return InputError(f"the matrix {label!r} may be a summary of the others, and not one more case; {cure}")
