"""What MontePython's likelihoods get as `cosmo`: CLASS with a listener, or stored outputs.

Functions of z and k are stored as tables, since likelihoods choose their arguments by the
cosmology. Anything else is stored as the answer to the very question that was asked.
"""

import ast
import contextlib
import inspect
import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline

from client_ray.arrays import Floats
from client_ray.hosts import grids
from client_ray.hosts.packing import Packed, digest, pack
from client_ray.hosts.playback import Tape, Unplayable
from client_ray.hosts.problem import Outputs

_DISTANCES = ("angular_distance", "comoving_distance")
_BACKGROUND = (
    *_DISTANCES,
    *("Hubble", "Om_m", "scale_independent_growth_factor", "scale_independent_growth_factor_f"),
)
_SPECTRA = ("lensed_cl", "raw_cl")
_POWERS = ("pk", "pk_lin", "pk_cb", "pk_cb_lin")
_VARIANCES = ("sigma", "sigma_cb")
_TABULATED = {*_BACKGROUND, "luminosity_distance", "z_of_r", *_SPECTRA, *_POWERS, *_VARIANCES}
_STANDARD = (
    *("h", "Omega_m", "Omega0_m", "Omega0_k", "Omega_b", "omega_b", "Omega_Lambda", "Omega_nu"),
    *("Omega0_cdm", "rs_drag", "T_cmb", "Neff", "age", "n_s", "theta_s_100"),
)
"""Values that cost nothing, and that other data may need."""
_STEPS = ("struct_cleanup", "set", "compute")
"""MontePython's own, once for each point."""
_RADII = np.geomspace(0.2, 200, 40)
"""Of a stored σ(z, R), in Mpc: from dwarf galaxies to beyond the largest clusters."""
_NONLINEAR_K = 5.0
"""In 1/Mpc. For a non-linear model CLASS goes at least this far."""


def named_tables(likelihoods: Iterable[Any]) -> set[str]:
    """The tables that the likelihoods' code may ask for, if only at some points."""
    names = set()
    for likelihood in likelihoods:
        with contextlib.suppress(OSError, TypeError, SyntaxError):
            source = inspect.getsource(sys.modules[type(likelihood).__module__])
            for node in ast.walk(ast.parse(source)):
                match node:
                    case ast.Attribute(value=ast.Name(id="cosmo"), attr=name):
                        names.add(name)
                    case ast.Attribute(value=ast.Name(id="self"), attr="get_cl"):
                        names.add("lensed_cl")
    return names & _TABULATED


class Listener:
    """Passes everything on to `cosmo`, and notes what is asked after it has run.

    If CLASS `is_held` at this point already, MontePython's order to compute it again is dropped.
    """

    def __init__(self, cosmo: Any, arguments: Mapping[str, Any], is_held: bool) -> None:
        vars(self).update(_is_held=is_held)
        vars(self).update(_cosmo=cosmo, _arguments=arguments, _tape=None, _tables=set())

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._cosmo)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._cosmo, name, value)

    def __getattr__(self, name: str) -> Any:
        found, tape = getattr(self._cosmo, name), self._tape
        if tape is None and name in _STEPS:
            vars(self)["_tape"] = Tape() if name == "compute" else None
            return _nothing if self._is_held else found
        if tape is None or name == "state":
            pass
        elif name in _STEPS:
            tape.failure = "a likelihood runs CLASS itself"
        elif name in _TABULATED:
            self._tables.add(name)
        elif isinstance(found, float) or not callable(found):
            tape.add(lambda: pack(f"cosmo.{name}", found))
        else:
            return partial(self._ask, name, found)
        return found

    def record(self, named: set[str]) -> Outputs:
        """The outputs behind a call that has run CLASS and succeeded, with the `named` tables."""
        cosmo, outputs = self._cosmo, self._tape.finish()
        has_power = "mPk" in self._arguments.get("output", "")
        for name in _STANDARD + ("sigma8",) * has_power:
            with contextlib.suppress(AttributeError):  # Not in every version.
                value = getattr(cosmo, name)
                outputs |= pack(f"cosmo.{name}", value() if callable(value) else value)
        for name in _BACKGROUND:
            if function := getattr(cosmo, name, None):
                table = grids.background_table(
                    np.vectorize(function), is_distance=name in _DISTANCES
                )
                outputs[f"cosmo.{name}"] = table
        for name in self._tables:
            outputs |= self._table(name)
        for name in named - self._tables:
            with contextlib.suppress(Exception):  # CLASS was not set to compute it.
                outputs |= self._table(name)
        return dict(sorted(outputs.items()))

    def _table(self, name: str) -> Outputs:
        if name in _SPECTRA:
            return {
                f"cosmo.{name}.{key}": np.array(cl[grids.FIRST_MULTIPOLE :], float)
                for key, cl in getattr(self._cosmo, name)().items()
                if key != "ell"
            }
        if name not in _POWERS + _VARIANCES:
            return {}
        label, k_max, z = _extent(name, self._arguments)
        function = getattr(self._cosmo, name)
        if name in _VARIANCES:
            return {label: np.vectorize(function)(_RADII, z[:, None])}
        reach = _NONLINEAR_K if self._cosmo.nonlinear_method else k_max
        nodes = grids.extended_wavenumbers(k_max, grids.wavenumber_count(k_max, reach))
        return {label: _power_table(function, nodes, z)}

    def _ask(self, name: str, method: Callable[..., Any], *given: Any, **keywords: Any) -> Any:
        answer = method(*given, **keywords)
        if name == "get_current_derived_parameters":
            for key, value in answer.items():
                self._tape.add(partial(pack, f"cosmo.derived.{key}", value))
        elif isinstance(answer, float) and not (given or keywords):
            self._tape.add(lambda: pack(f"cosmo.{name}", answer))
        else:
            self._tape.add(lambda: pack(f"cosmo.{name} {digest((given, keywords))}", answer))
        return answer


def _power_table(power: Callable[[float, float], float], nodes: Floats, z: Floats) -> Floats:
    """From the function that likelihoods call. CLASS refuses its own table of a non-linear P(k, z)
    if the model gives out at a high z, where this function goes on with the linear one."""
    columns = {}
    for k in nodes.tolist():
        with contextlib.suppress(Exception):  # Past CLASS's first or last wavenumber.
            columns[k] = [power(k, redshift) for redshift in z.tolist()]
    table = np.array(list(columns.values())).T
    return grids.resampled(table, np.log(list(columns)), np.log(nodes), axis=1)


def _nothing(*_: Any) -> None:
    pass


class StandIn:
    """Answers from `outputs`. What it builds from them is kept as an attribute."""

    state = True

    def __init__(self, outputs: Outputs, arguments: Mapping[str, Any]) -> None:
        self.outputs, self._packed, self._arguments = outputs, Packed(outputs), arguments

    def __getattr__(self, name: str) -> Any:
        label = f"cosmo.{name}"
        found: Any
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _STEPS:
            found = _nothing
        elif name in _BACKGROUND:
            found = grids.Background(self._table(label), is_distance=name in _DISTANCES)
        elif name in _SPECTRA:
            found = partial(self._spectra, name)
        elif name in _POWERS:
            found = self._surface(name)
        elif name in _VARIANCES:
            found = partial(self._sigma, self._surface(name))
        elif label in self._packed:
            found = self._packed[label]
            found = _Value(found) if isinstance(found, float) else found
        else:
            found = lambda *given, **more: self._answer(f"{label} {digest((given, more))}")  # noqa: E731
        setattr(self, name, found)
        return found

    def luminosity_distance(self, z: Any) -> Any:
        return self.angular_distance(z) * (1 + np.asarray(z)) ** 2

    def z_of_r(self, z: Any) -> tuple[Any, Any]:
        return self.comoving_distance(z), self.Hubble(z)

    def get_current_derived_parameters(self, names: list[str]) -> dict[str, Any]:
        return {name: self._answer(f"cosmo.derived.{name}") for name in names}

    def _answer(self, label: str) -> Any:
        if label not in self._packed:
            raise Unplayable(f"the stored outputs lack {label.split()[0]} as it is asked for")
        return self._packed[label]

    def _table(self, label: str) -> Floats:
        if label not in self.outputs:
            raise Unplayable(f"the stored outputs lack {label.split()[0]} as it is asked for")
        return self.outputs[label]

    def _spectra(self, name: str, lmax: int = -1, nofail: bool = False) -> dict[str, Any]:
        spectra = grids.spectra(self.outputs, f"cosmo.{name}.", None if lmax == -1 else lmax)
        length = min(map(len, spectra.values()), default=0)
        if length <= max(lmax, 0):
            raise Unplayable(f"the stored outputs lack cosmo.{name} up to the l that is asked for")
        return {**spectra, "ell": np.arange(length)}

    def _surface(self, name: str) -> Callable[[Any, Any], Any]:
        """P(k, z) or σ(R, z)."""
        label, k_max, redshifts = _extent(name, self._arguments)
        table, z_max = np.log(self._table(label)), float(redshifts[-1]) + 1e-9
        scales = _RADII if name in _VARIANCES else grids.extended_wavenumbers(k_max, table.shape[1])
        least, most = scales[[0, -1]].tolist()
        if len(redshifts) == 1:
            table, redshifts = np.repeat(table, 4, axis=0), np.arange(4.0)
        spline = RectBivariateSpline(redshifts, np.log(scales), table)

        def surface(scale: Any, z: Any) -> Any:
            is_single = isinstance(scale, float) and isinstance(z, float)
            if is_single and least <= scale <= most and z <= z_max:  # Limber's sums come so.
                return np.exp(spline.ev(z, math.log(scale)))[()]
            if np.any((scale < scales[0]) | (scale > scales[-1]) | (np.asarray(z) > z_max)):
                raise Unplayable(f"cosmo.{name} is asked for outside its stored range")
            return np.exp(spline.ev(z, np.log(scale)))[()]

        return surface

    def _sigma(
        self, surface: Callable[[Any, Any], Any], R: Any, z: Any, h_units: bool = False
    ) -> Any:  # noqa: N803
        return surface(np.divide(R, self.h if h_units else 1), np.reshape(z, (-1, 1))).squeeze()[()]


class _Value(float):
    """Versions of CLASS differ in whether `h` is a number or a method."""

    def __call__(self) -> float:
        return float(self)


def _extent(name: str, arguments: Mapping[str, Any]) -> tuple[str, float, Floats]:
    """The name of a stored P(z, k) or σ(z, R), the k that CLASS was asked to go to, and its z."""
    k_max = float(arguments.get("P_k_max_1/Mpc") or arguments.get("P_k_max_h/Mpc", 1))
    listed = f"{arguments.get('z_max_pk', 0)} {arguments.get('z_pk', 0)}"
    z = grids.power_redshifts(max(map(float, re.findall(r"[^\s,]+", listed))))
    label = f"cosmo.{name} {digest((k_max, z[-1]))}"
    # Each σ is an integral, so it gets fewer redshifts.
    return label, k_max, z[::3] if name in _VARIANCES else z
