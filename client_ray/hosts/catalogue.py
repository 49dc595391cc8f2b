"""The stored outputs of a call under names that a user knows, with their axes and units."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.constants import c

from client_ray.arrays import Floats
from client_ray.hosts import grids
from client_ray.hosts.packing import keys_of
from client_ray.hosts.playback import subject
from client_ray.hosts.problem import Outputs

_DISTANCES = (
    *("angular_diameter_distance", "comoving_radial_distance"),
    *("angular_distance", "comoving_distance"),
)
_OTHER_BACKGROUND = ("Om_m", "scale_independent_growth_factor", "scale_independent_growth_factor_f")
_SPECTRUM = re.compile(r"(\w*Cl|\w+_cl)\.(\w\w)")
_MICROKELVIN = 1e6


@dataclass(frozen=True)
class Entry:
    read: Callable[..., Floats]
    """Its numbers, (m,), from a call's outputs and, if its `axis` is z, from redshifts (m,)."""
    axis: str = ""
    """z, l or index; empty for a single number."""
    unit: str = ""


def catalogue(outputs: Outputs) -> dict[str, Entry]:
    """A table goes before the same quantity at the data's own redshifts."""
    entries: dict[str, Entry] = {}
    for key in sorted(outputs, key=lambda key: (subject(key) != key, key)):
        if (path := keys_of(key)) is None:
            continue
        code, _, name = subject(key).partition(".")
        if subject(key) == key and (entry := _table(key, name, outputs)):
            entries.setdefault(name, entry)
            continue
        # A theory of the user's own is named with its module, and its answers by their getters.
        own = re.search(r"get_result\((.*)\)$|state\['(.*)'\]$|\.(?:get_)?([^.]*)$", subject(key))
        name = ".".join([own[own.lastindex or 0] if own else code, *map(str, path)])
        entry = Entry(partial(_flat, key), "index" * (outputs[key].size > 1))
        taken = sum(other.partition("#")[0] == name for other in entries)
        if not taken or entries[name].axis != "z":
            entries[f"{name}#{taken + 1}" if taken else name] = entry
    return entries


def _table(key: str, name: str, outputs: Outputs) -> Entry | None:
    if name == "Hubble":
        return Entry(partial(_background, key, False, c / 1000), "z", "km/s/Mpc")
    if name in _DISTANCES + _OTHER_BACKGROUND:
        return Entry(
            partial(_background, key, name in _DISTANCES, 1), "z", "Mpc" * (name in _DISTANCES)
        )
    if not (spectrum := _SPECTRUM.fullmatch(name)):
        return None
    if "p" in spectrum[2]:
        return Entry(partial(_flat, key), "l")
    names = [other for other in outputs if subject(other).endswith((".T_cmb", ".TCMB"))]
    return Entry(partial(_band_power, key, names[0]), "l", "μK²") if names else None


def _flat(key: str, outputs: Outputs) -> Floats:
    return outputs[key].ravel()


def _background(key: str, is_distance: bool, unit: float, outputs: Outputs, z: Floats) -> Floats:
    return unit * grids.Background(outputs[key], is_distance=is_distance)(z)


def _band_power(key: str, temperature: str, outputs: Outputs) -> Floats:
    """D_l = l (l + 1) C_l / 2π, which CAMB gives already."""
    multipoles = grids.FIRST_MULTIPOLE + np.arange(len(outputs[key]))
    factor = (
        1 if subject(temperature).endswith("TCMB") else multipoles * (multipoles + 1) / (2 * np.pi)
    )
    return outputs[key] * factor * (_MICROKELVIN * outputs[temperature]) ** 2
