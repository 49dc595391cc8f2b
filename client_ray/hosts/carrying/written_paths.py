"""Tell the files that Python source writes, such as logs, from those that are its data."""

import ast
import re
from collections.abc import Sequence

_WRITING_MODE = re.compile(r"[bt+]*[awx][bt+]*")
_WRITES_ITSELF = {"write_text", "write_bytes", "touch", "mkdir"}
_WRITES_ARGUMENT = {"save", "savez", "savetxt", "to_csv", "makedirs"}


def output_paths(nodes: Sequence[ast.AST]) -> list[ast.AST]:
    """Those of a module's `nodes` that make up the path of something written."""
    parts = [part for node in nodes for path in _written_by(node) for part in ast.walk(path)]
    variables = {ast.unparse(part) for part in parts if isinstance(part, ast.Name | ast.Attribute)}
    for node in nodes:
        if isinstance(node, ast.Assign) and variables.intersection(map(ast.unparse, node.targets)):
            parts += ast.walk(node.value)
    return parts


def _written_by(node: ast.AST) -> list[ast.expr]:
    if not isinstance(node, ast.Call):
        return []
    name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
    receiver = [node.func.value] if isinstance(node.func, ast.Attribute) else []
    if name in _WRITES_ITSELF:
        return receiver
    if name in _WRITES_ARGUMENT:
        return node.args[:1]
    texts = [getattr(argument, "value", None) for argument in node.args]
    texts += [getattr(keyword.value, "value", None) for keyword in node.keywords]
    if name == "open" and any(isinstance(t, str) and _WRITING_MODE.fullmatch(t) for t in texts):
        return [*receiver, *node.args[:1]]
    return []
