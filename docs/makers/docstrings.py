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
    """Signatures and docstrings. Each place is `module:name,name`, or a module for all that it exports."""
    parts = []
    for place in places.split():
        module, _, names = place.partition(":")
        for name in names.split(",") if names else find(module).__all__:
            found = find(f"{module}:{name}")
            parts.append(f"### `{name}`\n")
            if inspect.isclass(found):
                parts += [f"`plantwatch.{module}.{name}`\n", f"{inspect.getdoc(found)}\n"]
                parts += filter(None, ["".join(_members(found))])
            else:
                parts += [f"`plantwatch.{module}.{name}{_signature(found)}`\n", f"{inspect.getdoc(found)}\n"]
    return "\n".join(parts)


def _members(kind: type) -> Iterator[str]:
    """A list item for each public attribute, property and method to which the class itself gives a docstring."""
    texts = _attributes(kind)
    for name, member in vars(kind).items():
        function = getattr(member, "__func__", member)
        if name.startswith("_"):
            continue
        if isinstance(member, property):
            texts.setdefault(name, member.__doc__)
        elif inspect.isfunction(function) and function.__name__ == name:  # an old name differs
            texts[name + _signature(function)] = function.__doc__
    for name, text in texts.items():
        if text and not name.startswith("_") and not _is_old_name(kind, name):
            yield f"- `{name}`: {' '.join(text.split())}\n"


def _is_old_name(kind: type, name: str) -> bool:
    member = vars(kind).get(name)
    return isinstance(member, property) and member.fget.__name__ != name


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
