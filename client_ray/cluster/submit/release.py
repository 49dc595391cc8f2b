"""An order is pickled, so the head must have the very code of the command that sent it."""

import hashlib
from pathlib import Path

from client_ray.errors import InputError

_PACKAGE = Path(__file__).parents[2]


def source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("[!.]*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


def refuse_other_source(digest: str) -> None:
    if digest != source_digest():
        raise InputError(
            f"The head node's client-ray, in {_PACKAGE}, is not the one that you have here. "
            "Run `ray up` again, or install the same one on both."
        )
