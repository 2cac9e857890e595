"""What a notebook must ask of a reader's own workbook or model, before it treats it like the example."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workbench.errors import InputError

if TYPE_CHECKING:
    from workbench.programs import TwoStageProgram


class LinearForm(NamedTuple):
    """The program min e'y subject to Ay + Bx <= c, in dense arrays."""

    A: np.ndarray  # (rows, decisions)
    B: np.ndarray  # (rows, parts)
    c: np.ndarray  # (rows,)
    e: np.ndarray  # (decisions,)


def holds_options(source: Any) -> bool:
    """Whether a network's source also has a table of links with their prices.

    Parameters
    ----------
    source : str or Path
        What ``load_network`` was given. Only a workbook or a folder can hold such a table.

    Returns
    -------
    bool
        If it is true, the same source can be given to ``plan`` as its options.

    Examples
    --------
    >>> from workbench import notebook
    >>> from workbench.resources import DATA
    >>> notebook.holds_options(DATA / "iberia.xlsx"), notebook.holds_options("geant")
    (True, False)
    """
    from workbench.formats import options  # a notebook that reads no network need not load the readers

    return options.holds_options(source)


def linear_form(program: "TwoStageProgram") -> LinearForm:
    """A linear program in the paper's form, min e'y subject to Ay + Bx <= c, with the same value in every scenario.

    The program's own ``A``, ``B``, ``c`` and ``e`` do not say it all. Some of their rows may be equations, and its cost
    may have terms without y. Here each equation becomes two inequalities, and those terms become one more decision.

    Parameters
    ----------
    program : TwoStageProgram

    Returns
    -------
    A : ndarray, shape (rows, decisions)
    B : ndarray, shape (rows, parts)
    c : ndarray, shape (rows,)
    e : ndarray, shape (decisions,)

    Raises
    ------
    InputError
        If the program has no such form, because it maximises, is not linear, or has parts with more than two states.

    Examples
    --------
    >>> import workbench as wb
    >>> from workbench import notebook
    >>> one_equation = wb.programs.Cone(zero=1)
    >>> program = wb.TwoStageProgram.from_matrices([[1]], [[-5]], [2], [1], one_equation, p=0.1, threshold=3)
    >>> A, B, c, e = notebook.linear_form(program)
    >>> c.tolist()
    [2.0, -2.0]
    """
    _check_linear(program)
    decisions = len(program.e)
    rows = np.column_stack([program.A.toarray(), program.B.toarray(), program.c])
    rows = np.vstack([rows, -rows[: program.cone.zero]])  # the equations come first
    rows = rows[np.isfinite(rows[:, -1])]  # a row with no limit says nothing
    form = LinearForm(A=rows[:, :decisions], B=rows[:, decisions:-1], c=rows[:, -1], e=np.array(program.e))
    if program.constant == 0 and not program.f.any():
        return form
    # The new decision t costs 1, and its row is t >= f'x + constant.
    A = np.pad(form.A, (0, 1))
    A[-1, -1] = -1
    return LinearForm(A, np.vstack([form.B, program.f]), np.append(form.c, -program.constant), np.append(form.e, 1))


def _check_linear(program: "TwoStageProgram") -> None:
    if program.maximize:
        cause = "it maximises; minimise the negative of its objective instead"
    elif program.cone.soc or program.cone.psd:
        cause = "it has a square, a norm or a semidefinite constraint"
    elif not np.isin(program.states.value, (0, 1)).all():
        cause = "a part has states other than 0 and 1"
    else:
        return
    raise InputError(f"{program.name} cannot be written as min e'y subject to Ay + Bx <= c: {cause}")
