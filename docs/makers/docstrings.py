"""The parts of the reference that come from docstrings: the Python API, JSON keys, and modules' descriptions."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from docs.makers import find, table


def module_text(places: str) -> str:
    """The docstrings of these modules, each without its first paragraph."""
    return "\n".join(inspect.getdoc(find(place)).split("\n\n", 1)[1] + "\n" for place in places.split())


def fields_table(places: str) -> str:
    """The JSON keys that these pydantic models define."""
    rows = []
    for model in map(find, places.split()):
        for name, text in _attributes(model).items():
            field = model.model_fields[name]
            words = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            meaning = field.description or text or ", ".join(f"`{word}`" for word in words)
            rows.append([f"`{field.alias or name}`", meaning])
    return table(["Key", "Meaning"], rows)


def python_reference(places: str) -> str:
    """A section for each class, with its docstring and its members."""
    parts = []
    for module, name, kind in _named(places):
        parts += [
            f"### `{name}`\n",
            f"In `plantwatch.{module}`. {inspect.getdoc(kind)}\n",
            "".join(_members(kind)),
        ]
    return "\n".join(filter(None, parts))


def functions_table(places: str) -> str:
    """A row for each function, with its signature and its docstring."""
    rows = [
        [f"`{module}`", f"`{name}{_signature(function)}`", inspect.getdoc(function)]
        for module, name, function in _named(places)
    ]
    return table(["Module", "Function", "Meaning"], rows)


def _named(places: str) -> Iterator[tuple[str, str, Any]]:
    """The module, the name and the object. Each place is `module:name,name`, or a module for all that it exports."""
    for place in places.split():
        module, _, names = place.partition(":")
        for name in names.split(",") if names else find(module).__all__:
            yield module, name, find(f"{module}:{name}")


def _members(kind: type) -> Iterator[str]:
    """A list item for each public attribute, property and method to which the class itself gives a docstring."""
    texts = _attributes(kind)
    for name, member in vars(kind).items():
        function = getattr(member, "__func__", member)
        if name.startswith("_"):
            continue
        if isinstance(member, property):
            texts.setdefault(name, member.__doc__)
        elif inspect.isfunction(function):
            texts[name + _signature(function)] = function.__doc__
    for name, text in texts.items():
        if text and not name.startswith("_"):
            yield f"- `{name}`: {' '.join(text.split())}\n"


def _attributes(kind: type) -> dict[str, str | None]:
    """The annotated attributes in a class's body, each with the docstring below it."""
    body = ast.parse(inspect.getsource(kind)).body[0].body
    return {
        node.target.id: below.value.value if isinstance(below, ast.Expr) else None
        for node, below in pairwise([*body, None])
        if isinstance(node, ast.AnnAssign)
    }


def _signature(function: Any) -> str:
    """The parameters and their defaults as the source has them, without types, `self` or `cls`."""
    arguments = ast.parse(inspect.cleandoc("\n" + inspect.getsource(function))).body[0].args
    for group in (arguments.posonlyargs, arguments.args, arguments.kwonlyargs):
        group[:] = [ast.arg(each.arg) for each in group if each.arg not in ("self", "cls")]
    return f"({ast.unparse(arguments)})"
