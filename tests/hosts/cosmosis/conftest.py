"""A small pipeline: a slow spectrum, a fast calibration, and a linear Gaussian likelihood."""

import pytest

FILES = {
    "params.ini": """
        [runtime]
        sampler = test
        root = ${PWD}/modules
        verbosity = silent

        [DEFAULT]
        DATA = data

        [pipeline]
        modules = toy_setup toy_spectrum
                  toy_gain toy_like   ; two are fast
        values = values.ini
        priors = priors.ini
        extra_output = spectrum/total data_vector/model#4 cosmo/tilt

        [test]
        save_dir = saved

        %include modules.ini
        """,
    "modules.ini": """
        [toy_setup]
        file = toy_setup.py
        [toy_spectrum]
        file = toy_spectrum.py
        pause = ${TOY_PAUSE}
        [toy_gain]
        file = toy_gain.py
        [toy_like]
        file = toy_like.py
        table = %(DATA)s/measured.txt
        """,
    "values.ini": """
        [cosmo]
        Height = -9 1.1 9
        tilt = -9 0.4 9
        bins = 4
        [survey]
        offset = -1 0.0 1
        gain = 1.0
        """,
    "priors.ini": "[survey]\noffset = gaussian 0.0 0.1\n",
    "data/measured.txt": "1.0 1.5 2.0 2.5",
    "modules/toy_setup.py": """
        def execute(block):
            block["cosmo", "amplitude"] = block["cosmo", "height"]
            return 0
        """,
    "modules/toy_spectrum.py": """
        import time
        import numpy as np

        def setup(options):
            return options.get_double("module_options", "pause")

        def execute(block, pause):
            time.sleep(pause)
            x = np.arange(block["cosmo", "bins"])
            y = block["cosmo", "amplitude"] + block["cosmo", "tilt"] * x
            if y[0] > 8:
                raise ValueError("the height is too great")
            block.put_grid("spectrum", "z", np.arange(2.0), "x", x, "y", np.outer([1, 2], y))
            block["spectrum", "total"] = y.sum()
            block["spectrum", "unread"] = np.ones(2 + int(abs(y[0])))
            return int(y[0] < -8)
        """,
    "modules/toy_gain.py": """
        def execute(block):
            _, _, y = block.get_grid("spectrum", "x", "z", "y")
            gain = block["survey", "gain"] * block.has_value("spectrum", "unread")
            block["data_vector", "model"] = gain * y[:, 0] + block["survey", "offset"]
            return 0
        """,
    "modules/toy_like.py": """
        import numpy as np

        def setup(options):
            return np.loadtxt(options["module_options", "table"])

        def execute(block, measured):
            residuals = (block["data_vector", "model"] - measured) / 0.1
            block["likelihoods", "toy_like"] = -0.5 * residuals @ residuals
            return 0
        """,
}


@pytest.fixture
def pipeline(write, monkeypatch):
    """Writes the pipeline, with `old` replaced by `new` in whichever file has it."""
    monkeypatch.setenv("TOY_PAUSE", "0.1")

    def pipeline(old="", new=""):
        assert any(old in text for text in FILES.values())
        paths = [write(name, text.replace(old, new)) for name, text in FILES.items()]
        monkeypatch.setenv("PWD", str(paths[0].parent))
        return paths[0]

    return pipeline
