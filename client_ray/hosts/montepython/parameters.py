"""What a row `[mean, min, max, 1-sigma, scale, role]` of a .param file means."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from client_ray.errors import InputError, suggest
from client_ray.hosts.limits import check_dimension
from client_ray.hosts.names import chain_name, plain_label
from client_ray.space.parameters import Derived, Parameter, Space

ROLES = ("cosmo", "nuisance", "derived", "derived_lkl")
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|eta|[tT]heta|kappa|[lL]ambda|mu|nu|xi|rho|[sS]igma|tau|"
    "[pP]hi|chi|[oO]mega"
)
_LABELS = {
    "100*theta_s": r"100\theta_\mathrm{s}",
    "ln10^{10}A_s": r"\ln(10^{10} A_\mathrm{s})",
    "H0": "H_0",
    "sigma8": r"\sigma_8",
}


@dataclass(frozen=True)
class Row:
    """In the file's units: a physical value is `scale` times as large."""

    mean: float
    lower: float
    upper: float
    sigma: float
    scale: float
    role: str

    @classmethod
    def of(cls, entries: Any) -> Self:
        if not isinstance(entries, Sequence) or isinstance(entries, str) or len(entries) < 6:
            raise InputError("needs the six entries [mean, min, max, 1-sigma, scale, role].")
        if len(entries) > 6 and not isinstance(entries[5], str):
            raise InputError(
                f"has {len(entries)} entries for [mean, min, max, 1-sigma, scale, role]. Is there "
                "a decimal comma in place of a point?"
            )
        if len(entries) > 6:
            raise InputError(
                "has entries after the role, which MontePython's samplers never apply as a prior. "
                "Give a Gaussian prior through the likelihood's options."
            )
        mean, lower, upper, sigma, scale, role = entries
        if role not in ROLES:
            raise InputError(f"has the unknown role {role!r}. {suggest(str(role), ROLES)}")
        if role.startswith("derived"):  # Its other entries are never used, and may be anything.
            mean, sigma = (value if isinstance(value, Real) else 0 for value in (mean, sigma))
        is_bounded = not role.startswith("derived") and sigma != 0
        row = cls(
            mean=_number(mean, "mean"),
            lower=_bound(lower if is_bounded else None, "min", -math.inf),
            upper=_bound(upper if is_bounded else None, "max", math.inf),
            sigma=abs(_number(sigma, "1-sigma")),
            scale=_number(scale, "scale"),
            role=role,
        )
        if row.sampled:
            row._check_range()
        return row

    @property
    def derived(self) -> bool:
        return self.role.startswith("derived")

    @property
    def sampled(self) -> bool:
        return self.sigma != 0 and not self.derived

    def parameter(self, name: str, fast: bool) -> Parameter:
        lower, upper = sorted((self.lower * self.scale, self.upper * self.scale))
        width = min(abs(self.sigma * self.scale), upper - lower)
        centre = self.mean * self.scale
        if not lower <= centre <= upper:
            centre = min(max(centre, lower + width / 2), upper - width / 2)
        return Parameter(
            name=chain_name(name),
            label=label(name),
            lower=lower,
            upper=upper,
            centre=centre,
            width=width,
            fast=fast,
        )

    def _check_range(self) -> None:
        bounds = f"min {self.lower:g}, max {self.upper:g}"
        if self.scale == 0:
            raise InputError("has a scale of zero.")
        if self.lower > self.upper:
            raise InputError(f"has reversed bounds: {bounds}.")
        if self.lower == self.upper:
            raise InputError(f"has equal bounds: {bounds}. To fix it, set 1-sigma to 0.")


def _number(value: Any, what: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"needs a number for its {what}, not {value!r}.")
    return float(value)


def _bound(value: Any, what: str, when_open: float) -> float:
    # MontePython's Metropolis–Hastings compares the text, so -1.0 is a real bound.
    if value is None or str(value) == "-1" or value == when_open:
        return when_open
    return _number(value, what)


def label(name: str) -> str:
    """`omega_cdm` -> `\\omega_\\mathrm{cdm}`. It has no scale factor, as values are physical."""
    if name in _LABELS:
        return _LABELS[name]
    symbol, _, subscript = name.partition("_")
    if _GREEK.fullmatch(symbol):
        symbol = "\\" + symbol
    elif not re.fullmatch("[A-Za-z]", symbol):
        return plain_label(name)
    if _GREEK.fullmatch(subscript):
        return f"{symbol}_\\{subscript}"
    return f"{symbol}_{plain_label(subscript)}" if subscript else symbol


def make_space(rows: Mapping[str, Row], experiments: Sequence[str]) -> Space:
    sampled = {name: row for name, row in rows.items() if row.sampled}
    check_dimension(len(sampled))
    has_slow = any(row.role == "cosmo" for row in sampled.values())
    parameters = [
        row.parameter(name, fast=has_slow and row.role == "nuisance")
        for name, row in sampled.items()
    ]
    derived = [
        Derived(name=chain_name(name), label=label(name))
        for name, row in rows.items()
        if row.derived
    ]
    derived += [
        Derived(name=f"chi2__{name}", label=rf"\chi^2_{plain_label(name)}") for name in experiments
    ]
    names = [column.name for column in parameters] + [column.name for column in derived]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two columns of the chains would both be called '{repeated[0]}'.")
    cosmo = [f"parameters.{name}" for name, row in rows.items() if row.role == "cosmo"]
    keys = ("cosmo_arguments", *cosmo) if has_slow else ()
    return Space(parameters=tuple(parameters), derived=tuple(derived), theory_keys=keys)
