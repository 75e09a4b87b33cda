"""Hashes of Python modules and of all that they import, taken from the syntax tree without running them.

Comments, docstrings and formatting do not change a hash. Parsing is slow, so its results are cached in a file,
under the hash of each module's text.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from plantwatch.models.core.files import read_json, write_json


class CodeHashes:
    """Reads each module once, and keeps what it has parsed in `cache_file`."""

    def __init__(self, cache_file: Path) -> None:
        self._file = cache_file
        self._parser = short_hash(Path(__file__).read_bytes())  # another parser may give other results
        self._stored: dict[str, tuple[str, list[str]]] = {}
        self._used: dict[str, tuple[str, list[str]]] = {}
        self._modules: dict[str, tuple[str, frozenset[str]]] = {}
        with suppress(OSError, ValueError, LookupError, TypeError):  # a lost cache is made again
            self._stored = dict(read_json(cache_file)[self._parser])

    def of(self, modules: Iterable[str], skipped: frozenset[str] = frozenset()) -> dict[str, str]:
        """The hashes of `modules` and of the plantwatch modules that they import, except through `skipped`."""
        hashes, waiting = {}, list(modules)
        while waiting:
            module = waiting.pop()
            if module not in hashes:
                if module not in self._modules:
                    self._modules[module] = self._read(module)
                hashes[module], imported = self._modules[module]
                waiting += imported - skipped
        return dict(sorted(hashes.items()))

    def save(self) -> None:
        """Write the cache file, if a module had to be parsed."""
        if not self._used.keys() <= self._stored.keys():
            write_json(self._file, {self._parser: self._used})
            self._stored = dict(self._used)

    def _read(self, module: str) -> tuple[str, frozenset[str]]:
        """A module's hash, which covers its templates, and the modules that it imports."""
        if not module.startswith("plantwatch."):  # a detector from another package: all text of that package
            return short_hash(*(path.read_bytes() for path in _package_files(module))), frozenset()
        file = _file_of(module)
        if file is None:
            raise ModuleNotFoundError(module)
        source = file.read_bytes()
        key = short_hash(source)
        code, names = self._used[key] = self._stored.get(key) or parse(source)
        # `from a import b` names either the module a.b or something in the module a.
        imported = (name if _file_of(name) else name.rpartition(".")[0] for name in names)
        templates = sorted(file.parent.glob("templates/*")) if b'"templates"' in source else []
        contents = (path.read_bytes() for path in templates if path.is_file())
        return short_hash(code.encode(), *contents), frozenset(filter(_file_of, imported))


@cache
def parse(source: bytes) -> tuple[str, list[str]]:
    """The hash of a module's code, and the dotted names that it imports from plantwatch when it runs."""
    tree = ast.parse(source)
    # A module with `__getattr__` imports its names on first use, and lists them under TYPE_CHECKING.
    is_lazy = any(isinstance(node, ast.FunctionDef) and node.name == "__getattr__" for node in tree.body)
    names = {name for name in _imports(tree, is_lazy) if name.startswith("plantwatch.")}
    if b"__doc__" not in source:  # otherwise its behaviour may depend on its docstrings
        _remove_docstrings(tree)
    return short_hash(ast.unparse(tree).encode()), sorted(names)


def _imports(node: ast.AST, with_type_checking: bool) -> Iterator[str]:
    children: Iterable[ast.AST] = ast.iter_child_nodes(node)
    match node:
        case ast.Import(names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module, names):
            yield from (f"{module}.{alias.name}" for alias in names)
        case ast.If(ast.Name("TYPE_CHECKING") | ast.Attribute(attr="TYPE_CHECKING")) if (
            not with_type_checking
        ):
            children = node.orelse
    for child in children:
        if not isinstance(child, ast.expr):
            yield from _imports(child, with_type_checking)


def _remove_docstrings(tree: ast.Module) -> None:
    """Remove every statement that is only a string. That includes the docstrings of attributes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [line for line in node.body if not _is_string(line)]


def _is_string(line: ast.stmt) -> bool:
    value = line.value if isinstance(line, ast.Expr) else None
    return isinstance(value, ast.Constant) and type(value.value) is str


@cache
def _file_of(module: str) -> Path | None:
    top, *inner = module.split(".")
    if top != "plantwatch" or not inner or not module.islower():  # some file systems ignore case
        return None
    base = _folder_of(f"{top}.{inner[0]}").joinpath(*inner[1:])
    return next((path for path in (base / "__init__.py", base.with_suffix(".py")) if path.is_file()), None)


@cache
def _folder_of(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(package)
    return Path(spec.origin).parent


def _package_files(module: str) -> list[Path]:
    spec = find_spec(module.partition(".")[0])
    if spec is None:
        raise ModuleNotFoundError(module)
    folders = spec.submodule_search_locations or ()
    files = sorted(path for folder in folders for path in Path(folder).rglob("*.py"))
    return files or [Path(str(spec.origin))]


def short_hash(*contents: bytes) -> str:
    return hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]
