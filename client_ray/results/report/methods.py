"""A paragraph on the method for a paper, with BibTeX for all that it cites."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from pathlib import Path

from client_ray.hosts.cobaya.bibliography import components_bibtex
from client_ray.results.relations import Setup
from client_ray.results.report.analysis import code_title
from client_ray.results.report.latex import tex_text
from client_ray.results.report.numbers import figure, rounded_up
from client_ray.runs.files import write_text

_HOSTS = {
    "cobaya": ("Cobaya", "Torrado:2020dgo"),
    "montepython": ("MontePython", "Audren:2012wb", "Brinckmann:2018cvx"),
    "cosmosis": ("CosmoSIS", "Zuntz:2014csq"),
}
_ENTRY = re.compile(r"^\s*(@\w+\s*\{\s*([^,\s]+)\s*,.*?)\s*(?=^\s*@|\Z)", re.MULTILINE | re.DOTALL)
_SYMBOLS = {"σ": r"$\sigma$", "χ²": r"$\chi^2$"}


@dataclass
class Methods:
    pieces: list[tuple[str, list[str]]] = field(default_factory=list)
    """Plain text, and the keys that are cited after it."""
    entries: dict[str, str] = field(default_factory=dict)
    """BibTeX by its key, in the order of citation."""
    uncited: list[str] = field(default_factory=list)
    """Data and codes for which no reference is known."""

    def say(self, text: str, *keys: str) -> None:
        """`keys` are of the package's own references."""
        self.entries |= {key: _own_entries()[key] for key in keys}
        self.pieces.append((text, list(keys)))

    def name(self, cited: dict[str, str]) -> None:
        """A list of titles, each with the BibTeX that came with it."""
        for index, (title, bibtex) in enumerate(cited.items()):
            entries = _entries(bibtex)
            self.entries |= entries
            self.uncited += [] if entries else [title]
            joint = "" if not index else " and " if index == len(cited) - 1 else ", "
            self.pieces.append((joint + title, list(entries)))

    @property
    def text(self) -> str:
        numbers = {key: str(number) for number, key in enumerate(self.entries, start=1)}
        return "".join(
            text + f" [{', '.join(map(numbers.__getitem__, keys))}]" * bool(keys)
            for text, keys in self.pieces
        )

    @property
    def tex(self) -> str:
        tex = "".join(
            tex_text(text) + rf"~\cite{{{','.join(keys)}}}" * bool(keys)
            for text, keys in self.pieces
        )
        for symbol, spelled in _SYMBOLS.items():
            tex = tex.replace(symbol, spelled)
        return tex

    def write(self, folder: Path) -> None:
        missing = "".join(f"% Add a reference for {tex_text(name)}.\n" for name in self.uncited)
        write_text(folder / "methods.tex", f"{missing}{self.tex}\n")
        write_text(folder / "references.bib", "\n\n".join(self.entries.values()) + "\n")


def describe_methods(runs: Sequence[Setup]) -> Methods:
    """Of one run, or of several together."""
    methods = Methods()
    _say_inputs(methods, runs)
    _say_emulator(methods, runs)
    _say_accuracy(methods, runs)
    return methods


def _say_inputs(methods: Methods, runs: Sequence[Setup]) -> None:
    # Each title with the name of its class in Cobaya, if it has one.
    data, codes, hosts = {}, {}, {}
    for run in runs:
        if (spec := run.folder.spec) is None:
            continue
        is_cobaya = spec.kind == "cobaya"
        for name, options in run.parts.data.items():
            is_class = is_cobaya and "external" not in options
            data[name] = options.get("class", name) if is_class else ""
        # Cobaya has the references of CLASS and CAMB, whichever host calls them.
        names = [*run.parts.theory] * is_cobaya + [code.name for code in spec.theory_codes]
        for name in names:
            codes[code_title(run, name)] = name
        if spec.kind in _HOSTS:
            hosts[spec.kind] = _HOSTS[spec.kind]
    if not data:
        return
    methods.say(f"We use the likelihood{'s' * (len(data) > 1)} ")
    wanted = [(name, "likelihood") for name in data.values() if name]
    found = components_bibtex((*wanted, *((name, "theory") for name in codes.values() if name)))
    methods.name({title: found.get(name, "") for title, name in data.items()})
    for index, (title, *keys) in enumerate(hosts.values()):
        methods.say(f"{' and' if index else ', through'} {title}", *keys)
    if codes:
        methods.say(", with predictions from ")
        methods.name({title: found.get(name, "") for title, name in codes.items()})
    methods.say(". ")


def _say_emulator(methods: Methods, runs: Sequence[Setup]) -> None:
    summaries = [run.folder.read_summary() for run in runs]
    versions = _listed(one.versions.get("client-ray", "") for one in summaries)
    methods.say(f"We emulate the likelihood with client-ray {versions}".strip())
    methods.say(", which builds on CLiENT", "Janken:2025client")
    methods.say(" and uses Ray", "Moritz:2017ray")
    methods.say(", TensorFlow", "Abadi:2016kic")
    methods.say(" and emcee", "Foreman-Mackey:2012any")
    methods.say(". ")
    on_outputs = [one for one in summaries if one.method.learns == "outputs"]
    direct = [one for one in summaries if one.method.learns != "outputs"]
    mixed = bool(on_outputs and direct)
    in_all = " in all" * (len(runs) > 1)
    if on_outputs:
        calls = sum(one.theory_calls for one in on_outputs)
        methods.say(
            f"{f'In {len(on_outputs)} of the runs, a' if mixed else 'A'} Gaussian process is "
            f"fitted to the outputs of the theory code, which was called {calls:,} times{in_all}. "
            "The likelihood code is then evaluated on the predicted outputs, and a neural network "
            "is trained on the resulting χ². "
        )
    if direct:
        count = sum(one.evaluations for one in direct)
        methods.say(
            f"{'In the others, a' if mixed else 'A'} neural network is trained on {count:,} "
            f"evaluations of the likelihood{in_all}. "
        )
    if any(one.reused for one in summaries):
        methods.say("These counts leave out evaluations that were taken over from other runs. ")
    methods.say(
        "Training points are added where the posterior needs them, and the prior is applied "
        "exactly. "
    )


def _say_accuracy(methods: Methods, runs: Sequence[Setup]) -> None:
    summaries = [run.folder.read_summary() for run in runs]
    if not all(one.converged for one in summaries):
        methods.say("THE RUN HAS NOT CONVERGED. ")
    else:
        up_to = "at most " * (len(runs) > 1)
        rms = [one.check.chi2_rms for one in summaries if one.check]
        errors = [one.error for one in summaries if one.error is not None]
        if len(rms) == len(runs):
            methods.say(
                "At posterior samples that were not used for training, the emulated χ² differs "
                f"from the exact one by {up_to}{figure(rounded_up(max(rms)))} (rms). "
            )
        if len(errors) == len(runs):
            methods.say(
                "We estimate that the ends of the 68% and 95% intervals are accurate to "
                f"{figure(rounded_up(max(errors)))}σ. "
            )
    samples = min(one.effective_samples or 0 for one in summaries)
    length = f" of at least {int(samples):,} effective samples" * bool(samples)
    subject = f"Chains{length} are" if len(runs) > 1 else f"A chain{length} is"
    methods.say(f"{subject} drawn from the emulator and analysed with GetDist", "Lewis:2019xzd")
    methods.say(
        ". We quote medians with equal-tailed intervals, or one-sided limits where the posterior "
        "meets a bound of the prior."
    )


def _listed(texts: Iterable[str]) -> str:
    return " and ".join(filter(None, dict.fromkeys(texts)))


def _entries(bibtex: str) -> dict[str, str]:
    return {key: entry for entry, key in _ENTRY.findall(bibtex)}


@cache
def _own_entries() -> dict[str, str]:
    file = resources.files(__package__).joinpath("templates", "references.bib")
    return _entries(file.read_text(encoding="utf-8"))
