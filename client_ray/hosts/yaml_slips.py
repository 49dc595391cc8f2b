"""Slips of typing that leave YAML valid, but change what it means."""

import re
from itertools import pairwise

import yaml

from client_ray.errors import InputError

_QUOTED = re.compile(r""""[^"]*"|'[^']*'|(?:^|\s)#.*""")
# Right after a key, or beside the numbers that are its value.
_ODD_SPACE = re.compile(r"(?<![\w.-])([\w.-]+):(?: [-+\d.eE, \[\]{]*)?[^\S \t]")
_WHOLE, _DECIMALS = re.compile(r"[-+]?\d+"), re.compile(r"\d+(?:[eE][-+]?\d+)?")


def check_spaces(text: str) -> None:
    """Text pasted from a web page may have spaces that YAML takes for part of a value."""
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.isascii() and (found := _ODD_SPACE.search(_QUOTED.sub("", line))):
            raise InputError(
                f"line {number}: the key '{found[1]}' is followed by a no-break space or the like. "
                "Type a plain space in its place."
            )


def key_lines(node: yaml.Node, keys: tuple[str, ...] = ()) -> dict[tuple[str, ...], int]:
    """The line of each key under `node`. Repeated keys and decimal commas are refused."""
    lines: dict[tuple[str, ...], int] = {}
    if isinstance(node, yaml.SequenceNode):
        _check_list(node.value, keys)
        for item in node.value:
            key_lines(item, keys)
    elif isinstance(node, yaml.MappingNode):
        for (key, value), (next_key, next_value) in pairwise(node.value):
            if next_value.value == "" and _splits_a_number(value, next_key):
                raise _decimal_comma(value, next_key, (*keys, str(key.value)))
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
            lines.update(key_lines(value, here))
    return lines


def _check_list(items: list[yaml.Node], keys: tuple[str, ...]) -> None:
    """[0,5, 1,5] and [0,05] have decimal commas. [0,5], [1,2,3, 4] and [0,5, 0.1] have none."""
    pairs = list(pairwise(items))
    splits = [_splits_a_number(*pair) for pair in pairs]
    if not any(splits) or any(map(all, pairwise(splits))):
        return
    if any(not isinstance(item, yaml.ScalarNode) or "." in item.value for item in items):
        return
    is_spaced = any(_gap(*pair) > 1 for pair in pairs)
    for (whole, decimals), split in zip(pairs, splits, strict=True):
        if split and (is_spaced or re.match(r"0\d", decimals.value)):
            raise _decimal_comma(whole, decimals, keys)


def _splits_a_number(whole: yaml.Node, decimals: yaml.Node) -> bool:
    """Whether nothing but a comma lies between the digits of the two."""
    return _gap(whole, decimals) == 1 and all(
        isinstance(node, yaml.ScalarNode) and not node.style and pattern.fullmatch(node.value)
        for node, pattern in ((whole, _WHOLE), (decimals, _DECIMALS))
    )


def _gap(first: yaml.Node, second: yaml.Node) -> int:
    """The characters between two nodes of one line; 0 across lines."""
    end, start = first.end_mark, second.start_mark
    return start.column - end.column if start.line == end.line else 0


def _decimal_comma(whole: yaml.Node, decimals: yaml.Node, keys: tuple[str, ...]) -> InputError:
    a, b = whole.value, decimals.value
    return InputError(
        f"line {whole.start_mark.line + 1}: {'.'.join(keys)}: YAML reads a decimal comma as the "
        f"end of a value. For {a},{b} write {a}.{b}, or put a space between two values."
    )
