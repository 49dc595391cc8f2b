"""A real MontePython, which MONTEPYTHON_PATH names, and a run of it on real CLASS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from client_ray.hosts.montepython.class_code import installed_class
from client_ray.hosts.montepython.reader import checkout_at
from tests.hosts.montepython.samples import (
    ASKING,
    FORECAST,
    KEEPING,
    MINE,
    MINE_DATA,
    PARAM,
    class_folder,
)


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A copy of the user's MontePython with two more likelihoods. Theirs is left untouched."""
    named = os.environ.get("MONTEPYTHON_PATH")
    if not named:
        pytest.skip("needs a MontePython checkout in MONTEPYTHON_PATH")
    source, root = checkout_at(Path(named)), tmp_path_factory.mktemp("monte python")
    likelihoods = root / "montepython" / "likelihoods"
    shutil.copytree(source / "montepython", likelihoods.parent, ignore=lambda *_: ["likelihoods"])
    for name in (
        "bao_boss_dr12",
        "bao_eBOSS_DR16_Lya_auto",
        "bbn_omegab",
        "sh0es",
        "Planck_lowl_TT",
    ):
        shutil.copytree(source / "montepython" / "likelihoods" / name, likelihoods / name)
    (likelihoods / "__init__.py").touch()
    shutil.copy(source / "VERSION", root)
    (root / "data").mkdir()
    for entry in (source / "data").iterdir():
        (root / "data" / entry.name).symlink_to(entry)
    own = {"mine": (MINE, MINE_DATA), "forecast": (FORECAST, "forecast.fiducial_file = 'f.dat'")}
    own["asking"] = (ASKING, "asking.needs = {}")
    own["keeping"] = (KEEPING, "keeping.use_nuisance = ['gain']")
    for name, (code, options) in own.items():
        (likelihoods / name).mkdir()
        (likelihoods / name / "__init__.py").write_text(code)
        (likelihoods / name / f"{name}.data").write_text(options)
    return root


@pytest.fixture
def use_checkout(checkout, monkeypatch):
    monkeypatch.setenv("MONTEPYTHON_PATH", str(checkout))
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.fixture(scope="session")
def old_run(checkout, tmp_path_factory):
    """The output folder of a short run of MontePython itself."""
    folder = tmp_path_factory.mktemp("old")
    (folder / "in.param").write_text(PARAM)
    (folder / "default.conf").write_text(f"path['cosmo'] = '{class_folder(folder / 'class')}'")
    program = [sys.executable, checkout / "montepython" / "MontePython.py", "run"]
    options = ["-p", "in.param", "-o", "chains", "-N", "30", "-f", "0.05", "--update", "0"]
    subprocess.run([*program, *options], cwd=folder, check=True, capture_output=True)
    # From here on the installed CLASS, which this process may have loaded, is the one named.
    (folder / "default.conf").unlink()
    log = folder / "chains" / "log.param"
    log.write_text(log.read_text().replace(str(folder / "class"), str(installed_class())))
    return folder
