"""How the inputs of runs are related: the same data or independent data, one model or nested."""

from functools import cached_property

from client_ray.hosts.ingredients import ingredients
from client_ray.results.marginals import nuisance_names
from client_ray.runs.folder import RunFolder
from client_ray.sampling.priors import needed_names


class Setup:
    """A run's model and data."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.space = folder, folder.space
        self.parts = ingredients(folder.spec, folder.space)
        self.sampled = {parameter.name: parameter for parameter in folder.space.parameters}
        self.slow = frozenset(self.sampled) - set(nuisance_names(self.space))

    @cached_property
    def settings(self) -> dict[str, str]:
        """All that is fixed. CLASS takes a value as a parameter or as an extra argument alike."""
        options = {
            key.removeprefix("extra_args.") if "extra_args." in key else f"{name}.{key}": value
            for name, given in self.parts.theory.items()
            for key, value in given.items()
        }
        return {key.removeprefix("classy."): value for key, value in options.items()} | (
            self.parts.fixed
        )

    def shared_data(self, other: "Setup") -> list[str]:
        ours, theirs = self.parts.data, other.parts.data
        shared = [name for name in ours if theirs.get(name) == ours[name]]
        return shared if self.folder.path != other.folder.path else list(ours) or ["all"]

    def has_data_of(self, *others: "Setup") -> bool:
        """Whether its data are those of `others` together, with the same content in their files."""
        together = {name: given for other in others for name, given in other.parts.data.items()}
        same_files = all(_agree(self._digests, other._digests) for other in others)
        count = sum(len(other.parts.data) for other in others)
        return (
            bool(together) and len(together) == count and self.parts.data == together and same_files
        )

    def has_model_of(self, other: "Setup") -> bool:
        """Nuisance parameters come with the data, and may differ."""
        both_call_a_theory = self.space.theory_keys and other.space.theory_keys
        return (
            (self.slow == other.slow or not both_call_a_theory)
            and _agree(self.settings, other.settings)
            and not self.settings.keys() & other.sampled.keys()
            and not other.settings.keys() & self.sampled.keys()
        )

    def has_prior_of(self, other: "Setup") -> bool:
        """In the parameters of `other`, all of which it samples."""
        return self._has_prior_terms_of(other) and all(
            (theirs.lower, theirs.upper) == (self.sampled[name].lower, self.sampled[name].upper)
            for name, theirs in other.sampled.items()
        )

    def contains(self, other: "Setup") -> bool:
        """Whether `other` is this model, on the same data, with some parameters fixed or absent."""
        if not (other.sampled.keys() < self.sampled.keys() and self.has_data_of(other)):
            return False
        freed = self.sampled.keys() - other.sampled.keys()
        # What follows from a freed parameter here may be a constant there.
        ours = self.settings.copy()
        for formula in self.space.functions:
            if needed_names(self.space, [formula]) & freed:
                del ours[formula.name]
        return (
            other.parts.theory.keys() == self.parts.theory.keys()
            and _agree(ours, other.settings)
            and self._has_prior_terms_of(other)
            and all(self._reaches(name, other.settings.get(name)) for name in freed)
        )

    def _has_prior_terms_of(self, other: "Setup") -> bool:
        """Non-uniform and external priors often stand for data."""
        names = other.sampled.keys()
        if not names <= self.sampled.keys():
            return False
        ours, theirs = (
            {
                formula.source
                for formula in space.external_priors
                if needed_names(space, [formula]) & set(space.names) <= names
            }
            for space in (self.space, other.space)
        )
        shapes = all(self.sampled[name].prior == other.sampled[name].prior for name in names)
        return shapes and ours == theirs

    def _reaches(self, name: str, value: str | None) -> bool:
        """A model that lacks the parameter, or ties it to others, is taken to lie in its range."""
        number, parameter = _number(value or ""), self.sampled[name]
        return isinstance(number, str) or parameter.lower <= number <= parameter.upper

    @property
    def _digests(self) -> dict[str, str]:
        return self.folder.spec.file_digests if self.folder.spec else {}


def _agree(first: dict[str, str], second: dict[str, str]) -> bool:
    """In what both give."""
    return all(_number(first[key]) == _number(second[key]) for key in first.keys() & second.keys())


def _number(text: str) -> float | str:
    try:
        return float(f"{float(text):.12g}") if text != "nan" else text
    except ValueError:
        return text
