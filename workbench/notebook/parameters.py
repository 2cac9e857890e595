"""A notebook's parameters: what its cell declares, and what a value means however it was passed."""

import ast
import math
from dataclasses import dataclass, replace
from typing import Any

from workbench.errors import InputError, real, suggestion, whole

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    annotation: str = ""
    derived: str = ""  # a name that the same cell computes from this one

    def read(self, value: Any) -> Any:
        """``value`` in this parameter's type, which is that of its annotation, or else of its default."""
        if self.derived:
            raise InputError(
                f"{self.derived} is computed from {self.name} inside the parameters cell, so it would keep its old "
                "value; move that line to a later cell"
            )
        kinds = [kind.strip() for kind in self.annotation.split("|") if kind] or [_kind(self.default)]
        if (self.default is None or "None" in kinds) and str(value).strip().lower() in ("none", "null", ""):
            return None
        return _convert(value, next((kind for kind in kinds if kind != "None"), ""), f"parameter {self.name}")


def declared(source: str) -> dict[str, Parameter]:
    """The names that a cell assigns. A value that is not a literal is read as None."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return {}
    found: dict[str, Parameter] = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                annotated = ""
            case ast.AnnAssign(target=ast.Name(id=name), annotation=annotation, value=ast.expr() as value):
                annotated = ast.unparse(annotation)
            case _:
                continue
        for used in found.keys() & {node.id for node in ast.walk(value) if isinstance(node, ast.Name)}:
            found[used] = replace(found[used], derived=name)
        found[name] = Parameter(name, _literal(value), annotated)
    return found


def check_known(name: str, known: list[str]) -> None:
    if name not in known:
        hint = suggestion(name, known) or (f"; the parameters are {', '.join(known)}" if known else "")
        raise InputError(f"there is no parameter named {name!r}{hint}")


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def _kind(value: Any) -> str:
    if isinstance(value, list | tuple):
        kinds = {_kind(item) for item in value}
        return f"list[{'float' if kinds == {'int', 'float'} else kinds.pop() if len(kinds) == 1 else ''}]"
    return "None" if value is None else type(value).__name__


def _convert(value: Any, kind: str, name: str) -> Any:
    if kind.startswith("list"):
        if isinstance(value, str):
            value = [item.strip().strip("'\"") for item in value.strip().strip("[]()").split(",") if item.strip()]
        return [_convert(item, kind[5:-1], name) for item in (value if isinstance(value, list | tuple) else [value])]
    if kind == "bool":
        if (word := str(value).strip().lower()) not in _TRUTH:
            raise InputError(f"{name} must be true or false, not {value!r}")
        return _TRUTH[word]
    if kind == "int":
        if str(value).strip().removeprefix("-").isdecimal():  # a long seed would not survive being a float
            return int(value)
        return whole(value, name)
    if kind == "float":
        return real(value, name, -math.inf)
    if kind == "str":
        return str(value)
    return _guess(value) if isinstance(value, str) else value


def _guess(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
