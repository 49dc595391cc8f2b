import shutil
import subprocess

import pytest


def assert_latex_sets(body, folder):
    if shutil.which("pdflatex") is None:
        pytest.skip("needs pdflatex on PATH")
    document = "\n".join([r"\documentclass{article}\begin{document}", body, r"\end{document}"])
    (folder / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
