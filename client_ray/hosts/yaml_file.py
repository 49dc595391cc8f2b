"""YAML as Cobaya reads it, with limits, and with errors that name their line."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_NESTING, MAX_YAML_NODES, Inclusions
from client_ray.hosts.text import locate, naming, read_text
from client_ray.hosts.yaml_slips import check_spaces, key_lines

_Parser: Any = getattr(yaml, "CUnsafeLoader", yaml.UnsafeLoader)
_VARIABLE = re.compile(r"\$\{([^}^{]+)\}")
# YAML 1.1 takes 1e-3 and -.5 for text.
_EXPONENT = re.compile(r"[-+]?(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9]+)[eE][-+]?[0-9]+$")
_SIGNED_FRACTION = re.compile(r"[-+]\.[0-9]+$")


@dataclass(frozen=True)
class Document:
    """A YAML file's content, and the line of each key, by the keys that lead to it."""

    content: dict[Any, Any]
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)
    variables: tuple[str, ...] = ()
    """The environment variables that were filled in."""

    def place(self, *keys: str) -> str:
        """Words that point a reader to the value under `keys`."""
        line = self.lines.get(keys)
        return (f"line {line}: " if line else "") + ".".join(keys)


class _Extent(NamedTuple):
    values: int
    levels: int

    def check(self, line: int) -> None:
        if self.levels > MAX_NESTING:
            raise InputError(f"line {line}: nesting is past the limit of {MAX_NESTING} levels.")
        if self.values > MAX_YAML_NODES:
            raise InputError(
                f"line {line}: with its !defaults and aliases expanded, the input is past the "
                f"limit of {MAX_YAML_NODES:,} values."
            )


class _Loader(_Parser):
    """One file. It and those that it includes are all measured before any value is built."""

    def __init__(self, path: Path, inclusions: Inclusions, parents: tuple[Path, ...]) -> None:
        self.path, self.text = path, read_text(path)
        self.inclusions, self._parents = inclusions, (*parents, path.resolve())
        self.defaults: dict[yaml.Node, list[_Loader]] = {}
        self._extents: dict[yaml.Node, _Extent | None] = {}
        with self._explained():
            check_spaces(self.text)
            _check_as_written(self.text)
            super().__init__(self.text)
            self.root = self.get_single_node()
            if self.root is None:
                raise InputError("is empty.")
            self.extent = self._measure(self.root)

    def document(self) -> Document:
        with self._explained():
            lines = key_lines(self.root)
            content = self.construct_document(self.root)
            if not isinstance(content, dict):
                raise InputError("must hold 'key: value' pairs.")
        return Document(content, lines, tuple(sorted(self.inclusions.variables)))

    def _measure(self, node: yaml.Node) -> _Extent:
        """With aliases and `!defaults` expanded. A node is visited once, whatever names it."""
        line = node.start_mark.line + 1
        if node in self._extents:
            if extent := self._extents[node]:
                return extent
            raise InputError(f"line {line}: the value contains itself, through an alias.")
        self._extents[node] = None
        if node.tag == "!defaults":
            with naming(f"line {line}"):
                self.defaults[node] = self._include(node)
            parts, own = [file.extent for file in self.defaults[node]], _Extent(1, 0)
        elif isinstance(node, yaml.ScalarNode):
            parts, own = [], _Extent(1 + len(node.value) // 100, 0)
        else:
            items = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
            parts, own = list(map(self._measure, items)), _Extent(1, 1)
        extent = self._extents[node] = _Extent(
            own.values + sum(part.values for part in parts),
            own.levels + max((part.levels for part in parts), default=0),
        )
        extent.check(line)
        return extent

    def _include(self, node: yaml.Node) -> list["_Loader"]:
        if len(self._parents) > MAX_NESTING:
            raise InputError(f"nesting of !defaults is past the limit of {MAX_NESTING} levels.")
        files = []
        for item in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            name = _variable(self, item) if item.tag == "!path" else self.construct_scalar(item)
            found = (locate(f"{name}{end}", self.path.parent) for end in ("", ".yaml", ".yml"))
            path = next((path for path in found if path and path.is_file()), None)
            if path is None:
                raise InputError(f"!defaults file '{name}' was not found in {self.path.parent}.")
            self.inclusions.add(path, self._parents)
            files.append(_Loader(path, self.inclusions, self._parents))
        return files

    @contextmanager
    def _explained(self) -> Iterator[None]:
        with naming(self.path):
            try:
                yield
            except yaml.MarkedYAMLError as error:
                raise InputError(_explain(error, self.text)) from None
            except yaml.reader.ReaderError as error:
                odd = chr(error.character)
                line = self.text.count("\n", 0, self.text.find(odd)) + 1
                raise InputError(f"line {line}: {odd!r} is not allowed.") from None
            except InputError:
                raise
            except Exception as error:  # A tag or a date that Python refuses to build.
                raise InputError(f"a value cannot be read: {error}") from None


def read_yaml(path: Path) -> Document:
    """The mapping in the file at `path`, with `!defaults` and `${VARIABLE}` filled in."""
    return _Loader(path, Inclusions(), parents=()).document()


def _check_as_written(text: str) -> None:
    """The parser recurses, and keeps every node, so it must not see a text past the limits."""
    values = levels = 0
    for event in yaml.parse(text, _Parser):
        values += isinstance(event, yaml.NodeEvent)
        levels += isinstance(event, yaml.CollectionStartEvent)
        levels -= isinstance(event, yaml.CollectionEndEvent)
        _Extent(values, levels).check(event.start_mark.line + 1 if event.start_mark else 0)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = (text.split("\n") + [""])[number]
    if re.match(r" *\t", line):
        return f"line {number + 1}: a tab is used for indentation. YAML needs spaces."
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    return f"line {number + 1}: {cause}: {line.strip()[:80]!r}"


def _defaults(loader: _Loader, node: yaml.Node) -> dict[Any, Any]:
    from cobaya.tools import recursive_update

    merged: dict[Any, Any] = {}
    for file in loader.defaults[node]:
        merged = recursive_update(merged, file.document().content)
    return merged


def _variable(loader: _Loader, node: yaml.Node) -> str:
    match = _VARIABLE.match(node.value)
    if match is None:
        return str(node.value)
    if os.environ.get(match[1]):
        loader.inclusions.variables.add(match[1])
    fallback = loader.path.stem if match[1] == "YAML_ROOT" else ""
    return (os.environ.get(match[1]) or fallback) + node.value[match.end() :]


for _pattern in (_EXPONENT, _SIGNED_FRACTION):
    _Loader.add_implicit_resolver("tag:yaml.org,2002:float", _pattern, list("-+0123456789."))
_Loader.add_implicit_resolver("!path", _VARIABLE, ["$"])
_Loader.add_constructor("!path", _variable)
_Loader.add_constructor("!defaults", _defaults)
