"""A surrogate for Cobaya, MontePython and TensorFlow, on a machine without client-ray."""

from collections.abc import Collection, Sequence
from pathlib import Path

from client_ray.arrays import Floats
from client_ray.network.emulator import Emulator
from client_ray.results.export.bundle import make_bundle
from client_ray.results.export.cobaya_input import cobaya_input
from client_ray.results.export.montepython_input import montepython_files
from client_ray.results.export.saved_model import write_saved_model
from client_ray.runs.files import explain_write_errors, replacing

_USAGE = """\
Cobaya       cobaya-run cobaya.yaml
MontePython  cp -r {name} MONTEPYTHON/montepython/likelihoods/
             python MONTEPYTHON/montepython/MontePython.py run --conf CONF \\
               -p montepython.param -c montepython.covmat -o chains/montepython
NumPy        from {name}.surrogate import load; load().log_likelihood(x)
TensorFlow   tf.saved_model.load("saved_model").log_likelihood(x)"""

_README = """\
A surrogate likelihood, exported by client-ray.

{usage}

x has the shape (n, {dimension}), in float64 and physical units, with the columns
{parameters}.

The log-likelihood is -inf outside the region that the surrogate has learned. The inputs for Cobaya
and MontePython apply the run's prior, once; NumPy and TensorFlow give the likelihood alone.
"""


def write_export(
    folder: Path,
    title: str,
    emulator: Emulator,
    samples: Floats,
    warnings: Sequence[str] = (),
    converged: bool = True,
    dropped: Collection[str] = (),
) -> str:
    """Write all formats, and return how to use them. `samples` (n, d) shape the proposals.

    `dropped` are the parameters that the run's input kept from its theory code.
    """
    bundle = make_bundle(title, emulator, samples)
    usage = _USAGE.format(name=bundle.name)
    parameters = ", ".join(emulator.parameters)
    readme = _README.format(usage=usage, dimension=samples.shape[1], parameters=parameters)
    texts = {
        "README.txt": readme,
        "cobaya.yaml": cobaya_input(bundle, dropped, converged),
        f"{bundle.name}/surrogate.py": bundle.source,
        **montepython_files(bundle),
    }
    notes = "".join(f"# Warning: {' '.join(warning.split())}\n" for warning in warnings)
    for name in ("README.txt", "cobaya.yaml", "montepython.param", f"{bundle.name}/surrogate.py"):
        texts[name] = notes + texts[name]
    # Cobaya looks for the user's modules in the working folder, and the surrogate beside itself.
    modules = bundle.user_files()
    files = modules | {f"{bundle.name}/{name}": content for name, content in modules.items()}
    files |= {name: text.encode() for name, text in texts.items()}
    files[f"{bundle.name}/surrogate.npz"] = bundle.archive
    for name, content in files.items():
        with replacing(folder / name) as file:
            file.write(content)
    with explain_write_errors(folder / "saved_model"):
        write_saved_model(folder / "saved_model", bundle)
    return usage
