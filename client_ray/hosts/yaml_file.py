"""YAML as Cobaya reads it, with limits, and with errors that name their line."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_INCLUDED_FILES, MAX_NESTING, MAX_YAML_NODES
from client_ray.hosts.text import locate, naming, read_text

_Parser: Any = getattr(yaml, "CUnsafeLoader", yaml.UnsafeLoader)
_VARIABLE = re.compile(r"\$\{([^}^{]+)\}")
# YAML 1.1 takes 1e-3 and -.5 for text.
_EXPONENT = re.compile(r"[-+]?(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9]+)[eE][-+]?[0-9]+$")
_SIGNED_FRACTION = re.compile(r"[-+]\.[0-9]+$")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'|(?:^|\s)#.*""")
# Right after a key, or beside the numbers that are its value.
_ODD_SPACE = re.compile(r"(?<![\w.-])([\w.-]+):(?: [-+\d.eE, \[\]{]*)?[^\S \t]")


@dataclass(frozen=True)
class Document:
    """A YAML file's content, and the line of each key, by the keys that lead to it."""

    content: dict[Any, Any]
    lines: dict[tuple[str, ...], int] = field(default_factory=dict)

    def place(self, *keys: str) -> str:
        """Words that point a reader to the value under `keys`."""
        line = self.lines.get(keys)
        return (f"line {line}: " if line else "") + ".".join(keys)


class _Loader(_Parser):
    path: Path
    included: list[Path]
    parents: tuple[Path, ...]


def read_yaml(path: Path) -> Document:
    """The mapping in the file at `path`, with `!defaults` and `${VARIABLE}` filled in."""
    return _read(path, included=[], parents=())


def _read(path: Path, included: list[Path], parents: tuple[Path, ...]) -> Document:
    text = read_text(path)
    with naming(path):
        try:
            _check_spaces(text)
            _check_size(text)
            loader = _Loader(text)
            loader.path, loader.included, loader.parents = path, included, (*parents, path)
            root = loader.get_single_node()
            if root is None:
                raise InputError("is empty.")
            lines = _key_lines(root, ())
            content = loader.construct_document(root)
        except yaml.MarkedYAMLError as error:
            raise InputError(_explain(error, text)) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, text.find(chr(error.character))) + 1
            raise InputError(f"line {line}: {chr(error.character)!r} is not allowed.") from None
        except InputError:
            raise
        except Exception as error:  # A tag or a date that Python refuses to build.
            raise InputError(f"a value cannot be read: {error}") from None
        if not isinstance(content, dict):
            raise InputError("must hold 'key: value' pairs.")
    return Document(content, lines)


def _check_spaces(text: str) -> None:
    """Text pasted from a web page may have spaces that YAML takes for part of a value."""
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.isascii() and (found := _ODD_SPACE.search(_QUOTED.sub("", line))):
            raise InputError(
                f"line {number}: the key '{found[1]}' is followed by a no-break space or the like. "
                "Type a plain space in its place."
            )


def _check_size(text: str) -> None:
    """Measure the document, with its aliases expanded, without building it."""
    anchors: dict[str, tuple[int, int]] = {}
    open_collections: list[tuple[str | None, int]] = []
    deepest = [0]
    nodes = 0
    for event in yaml.parse(text, _Parser):
        line = event.start_mark.line + 1 if event.start_mark else 0
        depth = len(open_collections)
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, nodes))
            deepest.append(depth + 1)
            nodes += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, start), reach = open_collections.pop(), deepest.pop()
            deepest[-1] = max(deepest[-1], reach)
            if anchor:
                anchors[anchor] = (nodes - start, reach - depth + 1)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise InputError(f"line {line}: the alias *{event.anchor} contains itself.")
            size, height = anchors.get(str(event.anchor), (1, 0))
            nodes += size
            deepest[-1] = max(deepest[-1], depth + height)
        elif isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 100
            nodes += size
            if event.anchor:
                anchors[event.anchor] = (size, 0)
        if deepest[-1] > MAX_NESTING:
            raise InputError(f"line {line}: nesting is past the limit of {MAX_NESTING} levels.")
        if nodes > MAX_YAML_NODES:
            raise InputError(
                f"line {line}: with its aliases expanded, the file is past the limit of "
                f"{MAX_YAML_NODES:,} values."
            )


def _key_lines(node: yaml.Node, keys: tuple[str, ...]) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _key_lines(item, keys)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            here, line = (*keys, str(key.value)), key.start_mark.line + 1
            if not getattr(key, "style", None) and here[-1] != here[-1].strip():
                # Pasted from a web page, it looks like indentation but is part of the key.
                raise InputError(f"line {line}: the key {here[-1]!r} has a no-break space.")
            if here in lines:
                raise InputError(
                    f"line {line}: duplicate key '{key.value}', first given on line {lines[here]}."
                )
            lines[here] = line
            lines.update(_key_lines(value, here))
    return lines


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    number = error.problem_mark.line if error.problem_mark else 0
    line = (text.split("\n") + [""])[number]
    if re.match(r" *\t", line):
        return f"line {number + 1}: a tab is used for indentation. YAML needs spaces."
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    return f"line {number + 1}: {cause}: {line.strip()[:80]!r}"


def _defaults(loader: _Loader, node: yaml.Node) -> dict[Any, Any]:
    from cobaya.tools import recursive_update

    many = isinstance(node, yaml.SequenceNode)
    where = f"line {node.start_mark.line + 1}: !defaults"
    merged: dict[Any, Any] = {}
    for name in loader.construct_sequence(node) if many else [loader.construct_scalar(node)]:
        found = (locate(f"{name}{end}", loader.path.parent) for end in ("", ".yaml", ".yml"))
        path = next((path for path in found if path and path.is_file()), None)
        if path is None:
            raise InputError(f"{where} file '{name}' was not found in {loader.path.parent}.")
        if path in (parent.resolve() for parent in loader.parents):
            raise InputError(f"{where} file '{name}' includes itself.")
        loader.included.append(path)
        if len(loader.included) > MAX_INCLUDED_FILES or len(loader.parents) > MAX_NESTING:
            raise InputError(f"{where} is past the limit of {MAX_INCLUDED_FILES} files.")
        merged = recursive_update(merged, _read(path, loader.included, loader.parents).content)
    return merged


def _variable(loader: _Loader, node: yaml.ScalarNode) -> str:
    match = _VARIABLE.match(node.value)
    if match is None:
        return str(node.value)
    fallback = loader.path.stem if match[1] == "YAML_ROOT" else ""
    return (os.environ.get(match[1]) or fallback) + node.value[match.end() :]


for _pattern in (_EXPONENT, _SIGNED_FRACTION):
    _Loader.add_implicit_resolver("tag:yaml.org,2002:float", _pattern, list("-+0123456789."))
_Loader.add_implicit_resolver("!path", _VARIABLE, ["$"])
_Loader.add_constructor("!path", _variable)
_Loader.add_constructor("!defaults", _defaults)
