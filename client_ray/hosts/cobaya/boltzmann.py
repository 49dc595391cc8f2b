"""The state that Cobaya keeps of a call of CLASS or CAMB, to and from outputs.

Cobaya's own getters then run on the rebuilt state, so units and conventions stay theirs.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from cobaya.theories.camb.camb import CAMB, CAMBOutputs
from cobaya.theories.classy import classy

from client_ray.arrays import Floats
from client_ray.hosts import grids
from client_ray.hosts.packing import Packed, digest, pack
from client_ray.hosts.playback import Unplayable
from client_ray.hosts.problem import Outputs

State = dict[Any, Any]
_SPECTRA = ("Cl", "unlensed_Cl", "lensed_scal_Cl")
_BACKGROUND = ("Hubble", "angular_diameter_distance", "comoving_radial_distance")
_CONFORMAL_AGE = 14_000
"""In Mpc. The margin of the wavenumbers allows for other cosmologies."""


class Boltzmann(ABC):
    _host_class: type

    def __init__(self, theory: Any) -> None:
        self.theory, self._name = theory, theory.get_name()
        self._labels: dict[Any, str] = {}

    def getters(self) -> set[str]:
        """Cobaya's own, which need nothing but the state. A subclass may have others."""
        own, host = type(self.theory), self._host_class
        names = {name for name in dir(host) if name.startswith("get_")} - {"get_CAMBdata"}
        return {name for name in names if getattr(own, name) is getattr(host, name)}

    def remember_redshifts(self) -> None:
        """Cobaya's search for each redshift in its table is half of a BAO likelihood's time."""
        for collector in self._collectors().values():
            if collector.z_pool is not None:
                collector.z_pool.find_indices = _remembering(collector.z_pool.find_indices)

    def record(self, state: State) -> Outputs:
        """Call it right after `calculate`, while the code still holds this point."""
        theory, name = self.theory, self._name
        values = {key: x for key, x in self._standard_values().items() if np.isfinite(x)}
        values |= {theory.translate_param(key): x for key, x in state["derived"].items()}
        values |= state["derived_extra"]
        outputs: Outputs = {}
        for key in sorted(values):
            outputs |= pack(f"{name}.{key}", values[key])
        for product, function in zip(_BACKGROUND, self._background(), strict=True):
            table = grids.background_table(function, is_distance=product != "Hubble")
            outputs[f"{name}.{product}"] = table
        for product in sorted(self._collectors(), key=str):
            if product in _SPECTRA:
                for key, cl in sorted(self._spectra(product, state[product]).items()):
                    kept = cl[grids.FIRST_MULTIPOLE : self._l_max() + 1]
                    outputs[f"{name}.{product}.{key}"] = np.array(kept, float)
            elif product[0] == "Pk_grid":
                k, z, power = state[product]
                nodes = self._power_nodes(grids.wavenumber_count(self._k_max(), self._k_reach()))
                outputs[self._label(product)] = grids.power_table(k, z, power, *nodes)
            else:
                outputs |= pack(self._label(product), state[product])
        return outputs

    def restore(self, outputs: Outputs, packed: Packed) -> State:
        """Only what the present likelihoods ask for has to be among `outputs`."""
        theory = self.theory
        state: State = {
            "derived": {
                p: self._value(packed, theory.translate_param(p)) for p in theory.output_params
            },
            "derived_extra": {p: self._value(packed, p) for p in theory.derived_extra},
        }
        for product, collector in self._collectors().items():
            if product in _SPECTRA:
                state[product] = self._spectra_state(
                    product, self._stored_spectra(product, outputs)
                )
            elif (label := self._label(product)) in packed:
                state[product] = packed[label]
            elif label in outputs:
                state[product] = self._power_state(outputs[label])
            elif product in _BACKGROUND and (key := f"{self._name}.{product}") in outputs:
                function = grids.Background(outputs[key], is_distance=product != "Hubble")
                state[product] = function(collector.z_pool.values)
            else:
                raise Unplayable(f"the stored outputs lack {label.split()[0]} as it is asked for")
        return state

    def _collectors(self) -> dict[Any, Any]:
        """CAMB's own object cannot be stored, which is no loss if only slow theories use it."""
        return {name: item for name, item in self.theory.collectors.items() if name != "CAMBdata"}

    def _label(self, product: Any) -> str:
        """A name that differs wherever the same product would be on another grid."""
        if product not in self._labels:
            kind, *variant = (product,) if isinstance(product, str) else product
            request = self.theory.requested().get(product)
            if kind == "Pk_grid":
                request = self._power_redshifts(), self._k_max()
            elif kind in ("sigma8_z", "fsigma8"):
                request = request, self._power_redshifts()
            self._labels[product] = f"{self._name}.{kind} {digest((variant, request))}"
        return self._labels[product]

    def _value(self, packed: Packed, key: str) -> Any:
        if f"{self._name}.{key}" not in packed:
            raise Unplayable(f"the stored outputs lack {key}")
        return packed[f"{self._name}.{key}"]

    def _stored_spectra(self, product: str, outputs: Outputs) -> dict[str, Floats]:
        spectra = grids.spectra(outputs, f"{self._name}.{product}.", self._l_max())
        for key, l_max in self.theory.requested()[product].items():
            if len(spectra.get(key, spectra.get(key[::-1], ()))) <= l_max:
                raise Unplayable(f"the stored outputs lack the {key} spectrum up to l = {l_max}")
        return spectra

    def _power_nodes(self, count: int) -> tuple[Floats, Floats]:
        z = self._power_redshifts()
        chosen = np.linspace(0, len(z) - 1, min(len(z), grids.POWER_REDSHIFTS)).round().astype(int)
        return grids.extended_wavenumbers(self._k_max(), count), z[chosen]

    def _power_state(self, table: Floats) -> tuple[Floats, Floats, Floats]:
        (k, z_nodes), z = self._power_nodes(table.shape[1]), self._power_redshifts()
        if len(z) == len(z_nodes):
            return k, z, table.copy()
        return k, z, grids.resampled(table, np.log1p(z_nodes), np.log1p(z), axis=0)

    @abstractmethod
    def _standard_values(self) -> dict[str, float]:
        """Derived values that cost nothing, and that other data may need."""

    @abstractmethod
    def _background(self) -> tuple[Callable[[Floats], Floats], ...]:
        """In the order of `_BACKGROUND`."""

    @abstractmethod
    def _spectra(self, product: str, held: Any) -> dict[str, Floats]: ...

    @abstractmethod
    def _spectra_state(self, product: str, spectra: dict[str, Floats]) -> Any: ...

    @abstractmethod
    def _l_max(self) -> int: ...

    @abstractmethod
    def _k_max(self) -> float: ...

    def _k_reach(self) -> float:
        """How far P(k) really goes. It must follow from the settings, and not from the point."""
        return self._k_max()

    @abstractmethod
    def _power_redshifts(self) -> Floats:
        """Those of a replayed P(k, z), in the code's own order."""


class _Class(Boltzmann):
    _host_class = classy
    _STANDARD = (
        *("H0", "h", "Omega_m", "Omega_Lambda", "age", "Neff", "YHe"),
        *("z_rec", "rs_rec", "da_rec", "z_d", "rs_d", "theta_s_100", "theta_star_100"),
    )

    def _standard_values(self) -> dict[str, float]:
        code = self.theory.classy
        values = {"rs_drag": code.rs_drag(), "T_cmb": code.T_cmb()}
        with contextlib.suppress(AttributeError):  # Not in every version.
            values |= {"Omega_b": code.Omega_b(), "Omega_cdm": code.Omega0_cdm()}
        has_power = "mPk" in self.theory.extra_args["output"]
        for name in self._STANDARD + ("sigma8",) * has_power:
            with contextlib.suppress(self.theory.classy_module.CosmoSevereError):  # Not in all.
                values |= code.get_current_derived_parameters([name])
        return values

    def _background(self) -> tuple[Callable[[Floats], Floats], ...]:
        code = self.theory.classy
        return (
            lambda zs: np.array([code.Hubble(z) for z in zs]),
            lambda zs: np.array([code.angular_distance(z) for z in zs]),
            lambda zs: code.z_of_r(zs)[0],
        )

    def _spectra(self, product: str, held: Any) -> dict[str, Floats]:
        return {key: cl for key, cl in held.items() if key != "ell"}

    def _spectra_state(self, product: str, spectra: dict[str, Floats]) -> Any:
        return {**spectra, "ell": np.arange(min(map(len, spectra.values())))}

    def _l_max(self) -> int:
        return int(self.theory.extra_args["l_max_scalars"])

    def _k_max(self) -> float:
        return float(self.theory.extra_args["P_k_max_1/Mpc"])

    def _power_redshifts(self) -> Floats:
        highest = max(
            *self.theory.z_for_matter_power, float(self.theory.extra_args.get("z_max_pk", 0))
        )
        return grids.power_redshifts(highest)[::-1]


class _Camb(Boltzmann):
    _host_class = CAMB
    _STANDARD = ("H0", "omegam", "omega_de", "omch2", "omnuh2", "YHe", "TCMB")
    _TABLES = {"Cl": "total", "unlensed_Cl": "unlensed_total", "lensed_scal_Cl": "lensed_scalar"}
    _COLUMNS, _LENSING_COLUMNS = ("tt", "ee", "bb", "te"), ("pp", "pt", "pe")

    def _results(self) -> Any:
        return self.theory.provider.get_CAMB_transfers()[1]

    def _standard_values(self) -> dict[str, float]:
        parameters, results = self.theory.provider.get_CAMB_transfers()
        held = CAMBOutputs(parameters, results, results.get_derived_params())
        values = {name: self.theory._get_derived(name, held) for name in self._STANDARD}
        return {name: x for name, x in (values | held.derived).items() if x is not None}

    def _background(self) -> tuple[Callable[[Floats], Floats], ...]:
        results = self._results()
        return results.h_of_z, results.angular_diameter_distance, results.comoving_radial_distance

    def _spectra(self, product: str, held: Any) -> dict[str, Floats]:
        spectra = dict(zip(self._COLUMNS, held[self._TABLES[product]].T, strict=True))
        if product == "Cl" and (results := self._results()).Params.DoLensing:
            lensing = results.get_lens_potential_cls(self._l_max())
            spectra |= zip(self._LENSING_COLUMNS, lensing.T, strict=True)
        return spectra

    def _spectra_state(self, product: str, spectra: dict[str, Floats]) -> Any:
        absent = np.full(min(map(len, spectra.values())), np.nan)
        tables: dict[str, tuple[str, ...]] = {self._TABLES[product]: self._COLUMNS}
        if "lens_potential" in self.theory.collectors[product].kwargs["spectra"]:
            tables["lens_potential"] = self._LENSING_COLUMNS
        return {
            table: np.column_stack([spectra.get(key, absent) for key in columns])
            for table, columns in tables.items()
        }

    def _l_max(self) -> int:
        return int(self.theory.extra_args["lmax"])

    def _k_max(self) -> float:
        return float(self.theory.extra_args["kmax"])

    def _k_reach(self) -> float:
        """CAMB hands out all the wavenumbers that its spectra and their lensing need."""
        given, results = self.theory.provider.get_CAMB_transfers()
        for_spectra = given.max_eta_k / _CONFORMAL_AGE if given.WantCls else 0
        return float(max(results.Params.Transfer.kmax, for_spectra))

    def _power_redshifts(self) -> Floats:
        return np.array(self.theory.z_pool_for_perturbations.values, float)


def _remembering(find: Callable[[Any], Any]) -> Callable[[Any], Any]:
    known = lru_cache(4096)(find)
    return lambda z: known(z).copy() if isinstance(z, float) else find(z)


def boltzmann(theory: Any) -> Boltzmann | None:
    if isinstance(theory, classy):
        return _Class(theory)
    return _Camb(theory) if isinstance(theory, CAMB) else None
