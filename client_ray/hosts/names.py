"""Names and labels that GetDist accepts, from whatever a user called a parameter."""

import re


def chain_name(name: str) -> str:
    """GetDist splits at spaces, takes a last '*' for "derived" and '?' for a wildcard."""
    return re.sub(r"[\s?]", "_", name.replace("*", ""))


def plain_label(name: str) -> str:
    """A LaTeX label that shows `name` as it is."""
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9.+-]+", r"\\ ", name) + "}"
