"""What needs no MontePython."""

import math

import pytest
from getdist.paramnames import ParamInfo
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input
from client_ray.hosts.montepython.param_file import parse_param, read_paths
from client_ray.hosts.montepython.parameters import make_space

seeded = settings(derandomize=True, deadline=None, database=None)
HEAD = "data.experiments = ['like']\n"


def space_of(text):
    parsed = parse_param(text, {})
    return make_space(parsed.rows, parsed.experiments)


def test_rows():
    space = space_of(
        HEAD
        + """
        data.parameters['omega_b'] = [2.2, 1.8, None, 0.02, 0.01, 'cosmo']  # a comment
        data.parameters['100*theta_s'] = [1.04, -1, -1, 3e-4, 1, 'cosmo']
        data.parameters['w'] = [-0.9, -1.0, 0, 0.1, 1, 'cosmo']
        # data.parameters['w'] = [0, 0, 0, 0, 1, 'cosmo']
        data.parameters['n_s'] = [0.96, 0.96, 0.96, 0, 1, 'cosmo']
        data.parameters['flipped'] = [2, 1, 4, 0.5, -10, 'nuisance']
        data.parameters['A_s'] = [None, 'any', None, None, 1e-9, 'derived']
        """
    )
    assert space.names == ["omega_b", "100theta_s", "w", "flipped"]
    assert space.lower.tolist() == pytest.approx([0.018, -math.inf, -1, -40])
    assert space.upper.tolist() == [math.inf, math.inf, 0, -10]
    assert space.centre.tolist() == pytest.approx([0.022, 1.04, -0.9, -20])
    assert space.widths.tolist() == pytest.approx([2e-4, 3e-4, 0.1, 5])
    assert space.fast.tolist() == [False, False, False, True]
    assert space.learned_names == ["A_s", "chi2__like"]


def test_options_arguments_and_lines_without_effect():
    parsed = parse_param(
        HEAD
        + "like.sigma = 2 * np.pi\nother.sigma = 3\n"
        + "data.cosmo_arguments['table'] = data.path['cosmo'] + '/t.dat'\n"
        + "data.cosmo_arguments.update({'N_ur': 2})",
        {"cosmo": "/class"},
    )
    assert parsed.options == {"like": {"sigma": 2 * math.pi}}
    assert parsed.cosmo_arguments == {"table": "/class/t.dat", "N_ur": 2}
    assert parsed.notes[0].startswith("Skipped") and parsed.notes[0].endswith("line 3.")


def test_conf_file():
    text = "root = '/codes'  # mine\npath['cosmo']\t= root + '/class/'\n"
    assert read_paths(text, {"data": "/d"}) == {"data": "/d", "cosmo": "/codes/class"}


ROW = "data.parameters['h'] = [0.7, 0.5, 0.9, 0.01, 1, 'cosmo']\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + ROW + ROW, r"line 3: duplicate data.parameters\['h'\], first given on line 2"),
        (HEAD + ROW.replace("0.5, 0.9", "0.9, 0.5"), "line 2: .*'h'.*reversed"),
        (HEAD + ROW.replace("'cosmo'", "'cosmos'"), "line 2: .*Did you mean 'cosmo'"),
        (HEAD + ROW.replace(", 1,", ","), "line 2: .*six entries"),
        (HEAD + ROW.replace(", 1,", ", 0,"), "line 2: .*scale of zero"),
        (HEAD + ROW.replace("0.01", "'0.01'"), "line 2: .*number for its 1-sigma"),
        (HEAD + ROW.replace("'cosmo'", "'cosmo', 'gaussian', 0.7, 0.1"), "never apply as a prior"),
        (HEAD + ROW.replace("0.5,", "\n0.5,"), "line 2: .*one line"),
        (HEAD + ROW.replace("0.9", "none"), "line 2: NameError"),
        (HEAD + ROW.replace("0.01", "0"), "no sampled parameter"),
        (HEAD + ROW + ROW.replace("'h'", "'h*'"), "both be called 'h'"),
        (HEAD + "data.N = 1\n" * 10_001, "limit of 10,000 statements"),
        (ROW, "data.experiments must be a list"),
        (HEAD + ROW, "--montepython DIR or set MONTEPYTHON_PATH"),
    ],
    ids=lambda value: value[-30:],
)
def test_refusals(write, monkeypatch, text, message):
    monkeypatch.delenv("MONTEPYTHON_PATH", raising=False)
    with pytest.raises(InputError, match=f"^bad.param[:,] .*{message}"):
        read_input(write("bad.param", text).name)


NAMES = st.text("abAsH01_*^{}() \\", min_size=1, max_size=10).filter(lambda name: name.strip("* "))
POSITIVE = st.floats(1e-3, 1e3)


@seeded
@given(
    name=NAMES | st.sampled_from(["omega_b", "Omega_Lambda", "tau_reio", "m_ncdm__2", "w0_fld"]),
    mean=st.floats(2e3, 1e4),
    below=POSITIVE | st.sampled_from([None, -1]),
    above=POSITIVE | st.sampled_from([None, -1]),
    scale=st.floats(1e-12, 1e6),
    gap=st.sampled_from(["", " ", "\t  "]),
)
def test_any_row_is_physical_and_fit_for_getdist(name, mean, below, above, scale, gap):
    lower = below if below in (None, -1) else mean - below
    upper = above if above in (None, -1) else mean + above
    entries = f",{gap}".join(map(repr, [mean, lower, upper, 1e-3, scale, "cosmo"]))
    (parameter,) = space_of(
        f"{HEAD}{gap}data.parameters[{name!r}]{gap}={gap}[{entries}]"
    ).parameters
    assert parameter.centre == mean * scale
    assert parameter.lower == (-math.inf if lower in (None, -1) else lower * scale)
    assert parameter.upper == (math.inf if upper in (None, -1) else upper * scale)
    read = ParamInfo(f"{parameter.name} {parameter.label}")
    assert (read.name, read.isDerived) == (parameter.name, False)
    MathTextParser("path").parse(f"${parameter.label}$")


@seeded
@given(st.text("[](),'=.#-e19 \nN", max_size=6), st.integers(0, len(HEAD + ROW)), st.integers(0, 5))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(insert, at, cut):
    text = HEAD + ROW
    try:
        space = space_of(text[:at] + insert + text[at + cut :])
    except InputError as error:
        assert str(error)
    else:
        assert space.lower[0] <= space.centre[0] <= space.upper[0] and space.widths[0] > 0


@pytest.fixture
def parse(write):
    """As read against a MontePython that has the likelihoods `like` and `unused`, and a table."""
    for name in ("like", "unused"):
        write(f"mp/likelihoods/{name}/__init__.py", "")
    own = write(
        "mp/data.py", "class Data:\n  def __init__(self):\n    self.UN_arguments = {}"
    ).parent
    return lambda lines: parse_param(HEAD + ROW + lines, {"MontePython": str(own)})


def test_lines_that_cannot_change_the_posterior_are_skipped_with_one_note(parse):
    parsed = parse("data.emulator_settings['cache_size'] = 9\n" * 20 + "unused.sigma = 2\nA title")
    assert parsed.statements == [HEAD.strip(), ROW.strip()]
    (note,) = parsed.notes
    assert "line 3, 4" in note and "14 more" in note


def test_a_table_that_the_users_montepython_adds_is_passed_on(parse):
    assert parse("data.UN_arguments['live'] = 9").statements[-1] == "data.UN_arguments['live'] = 9"


def test_an_argument_that_is_set_again_and_again_has_one_note(parse):
    parsed = parse("".join(f"data.cosmo_arguments['N_ur'] = {i}\n" for i in range(300)))
    (note,) = parsed.notes
    assert parsed.cosmo_arguments == {"N_ur": 299} and "['N_ur'] on line 302." in note


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Like.sigma = 2", "'Like' is neither .*Did you mean 'like'"),
        ("dat.cosmo_arguments['N_ur'] = 2", "'dat' is neither .*Did you mean 'data'"),
        ("cosmo_arguments.update(N_ur=2)", "Did you mean 'data.cosmo_arguments'"),
        ("data.cosmo_argument['N_ur'] = 2", "no 'cosmo_argument' .*mean 'cosmo_arguments'"),
        ("data.cosmo_arguments['N_ur'] = 2,0328", "write 2.0328"),
        ("like.sigma = 1,5", "write 1.5"),
        ("data.parameters['n'] = [1, 0, 2, 0,1, 1, 'cosmo']", "decimal comma"),
        ("data.parameters['n'] = [1, 0, 2, 0,01, 1, 'cosmo']", "write 0.01"),
    ],
)
def test_a_line_whose_meaning_would_be_lost_is_refused(parse, line, message):
    with pytest.raises(InputError, match=f"^line 3: .*{message}"):
        parse(line)
