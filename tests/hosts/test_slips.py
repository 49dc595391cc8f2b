"""Slips of typing that would change an input's meaning, and inputs that expand without end."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from client_ray.errors import InputError
from client_ray.hosts.cosmosis.ini import read_ini
from client_ray.hosts.inputs import read_input
from client_ray.hosts.tables import read_best_fit, read_table
from client_ray.hosts.yaml_file import read_yaml

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
INPUT = """\
likelihood:
  one: {external: 'lambda x, y: -x**2 - y**2', OPTION}
params:
  y: {prior: [-3, 3], renames: why}
  x: ENTRY
"""


def cobaya_input(write, entry="{prior: [0, 4]}", option="speed: 1"):
    return write("in.yaml", INPUT.replace("ENTRY", entry).replace("OPTION", option)).name


@pytest.mark.parametrize(
    "entry",
    [
        "{prior: [0, 4], ref: 1,25}",
        "{prior: {min: -0,5, max: 1,5}}",
        "{prior: {dist: norm, loc: 1, scale: 2,5e-3}}",
        "[0,5, 2,5]",
        "[0, 2,5, 3]",
        "{prior: [0,05]}",
        "0,06",
        "'0,6'",
        "{prior: {min: '0,5', max: 2}}",
    ],
)
def test_a_decimal_comma_is_refused_with_its_line(write, entry):
    with pytest.raises(InputError, match=r"^in.yaml, line 5: params\.x.*decimal comma"):
        read_input(cobaya_input(write, entry))


def test_a_decimal_comma_in_a_components_option_is_refused(write):
    with pytest.raises(InputError, match=r"line 2: .*extra_args\.m_ncdm: .*write 0\.06"):
        read_input(cobaya_input(write, option="extra_args: {m_ncdm: 0,06}"))


@pytest.mark.parametrize(
    "text, value",
    [
        ("[0,5]", [0, 5]),
        ("[1,2,3, 4]", [1, 2, 3, 4]),
        ("[0,5, 0.5, 0.1]", [0, 5, 0.5, 0.1]),
        ("[[1,2], [3,4]]", [[1, 2], [3, 4]]),
        ("[1,2,\n    3,4]", [1, 2, 3, 4]),
        ("{0: 1,5: 2}", {0: 1, 5: 2}),
        ("1,1", "1,1"),
    ],
)
def test_other_commas_separate_values(write, text, value):
    assert read_yaml(write("in.yaml", f"x: {text}")).content == {"x": value}


@pytest.mark.parametrize("key", ["periodic", "drop", "derived"])
@pytest.mark.parametrize("text", ["false", "False", "true"])
def test_a_parameters_switch_in_quotes_is_refused(write, key, text):
    with pytest.raises(InputError, match=rf"line 5: params\.x\.{key}: must be true or false"):
        read_input(cobaya_input(write, f"{{prior: [0, 4], {key}: '{text}'}}"))


@pytest.mark.parametrize("option", ["use_lensing: 'false'", "extra_args: {Want_CMB: 'False'}"])
def test_a_components_switch_in_quotes_is_refused(write, option):
    with pytest.raises(InputError, match=r"line 2: likelihood\.one\..*counts as true"):
        read_input(cobaya_input(write, option=option))


def test_a_misspelt_option_of_a_parameter_is_refused_with_its_line(write):
    with pytest.raises(InputError, match="line 5: params.x.perodic: .*Did you mean 'periodic'"):
        read_input(cobaya_input(write, "{prior: [0, 4], perodic: true}"))


@pytest.mark.parametrize(
    "head",
    [
        "# Old run\n# x y",
        "# y first\n# x y",
        "# x y\n# from Fisher",
        "# Covariance of x and y\n#\n# x, why",
    ],
)
def test_a_title_is_not_taken_for_a_covmats_header(write, load, head):
    write("c.covmat", f"{head}\n0.25 0.1\n0.1 0.16\n")
    space = load(cobaya_input(write), covmat="c.covmat").space
    np.testing.assert_allclose(space.covariance, [[0.16, 0.1], [0.1, 0.25]])


@pytest.mark.parametrize(
    "head, message",
    [
        ("# x y\n# y x", "line 1 and line 2 could each name"),
        ("# y first\n# u v", "line 1 and line 2 could each name"),
        ("# y first\n# x y z", "line 2: the header has 3 names"),
    ],
)
def test_a_header_that_is_in_doubt_is_refused(write, head, message):
    with pytest.raises(InputError, match=message):
        read_table(write("c.covmat", f"{head}\n1 0\n0 1\n"), known=["x", "y"])


@seeded
@given(st.lists(st.lists(st.sampled_from(["Best", "fit", "h", "2018"]), max_size=4), max_size=3))
def test_a_best_fit_reads_the_same_under_any_titles(write, titles):
    head = "".join(f"# {' '.join(words)}\n" for words in titles)
    path = write("b.bestfit", f"{head}# h, 100*theta_s\n0.7 1.04\n")
    assert read_best_fit(path, ["h", "100theta_s"]) == {"h": 0.7, "100*theta_s": 1.04}


def test_a_note_that_holds_for_many_parameters_is_given_once(write):
    rows = "".join(f"  p{i}: {{prior: [0, 1], ref: 2}}\n" for i in range(12))
    (note,) = read_input(write("in.yaml", f"likelihood: {{one: }}\nparams:\n{rows}")).spec.notes
    assert "p0, p1" in note and "4 more" in note


def tenfold(first, levels):
    lines = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]" for i in range(1, levels + 1)]
    return "\n".join([f"a0: &a0 {first}", *lines])


def test_the_limits_of_yaml_hold_for_all_its_files_together(write):
    write("large.yaml", tenfold("1", 5))
    write("deep.yaml", "a: " + "[" * 30 + "]" * 30)
    assert len(read_yaml(write("in.yaml", "x: !defaults large")).content["x"]) == 6
    for text, message in [
        (tenfold("!defaults large", 5), "line 2: .*limit of 300,000 values"),
        ("x: !defaults [large, large, large]", "line 1: .*limit of 300,000 values"),
        ("x: " + "[" * 30 + "!defaults deep" + "]" * 30, "line 1: nesting .*limit of 50"),
    ]:
        with pytest.raises(InputError, match=f"in.yaml, {message}"):
            read_yaml(write("in.yaml", text))


def test_a_chain_of_defaults_names_the_limit_that_it_passes(write):
    for i in range(60):
        first = write(f"f{i}.yaml", f"!defaults f{i - 1}" if i else "a: 1")
    assert read_yaml(first.with_name("f49.yaml")).content == {"a": 1}
    with pytest.raises(InputError, match="!defaults is past the limit of 50 levels"):
        read_yaml(first)


def test_included_files_share_the_limit_on_size(write):
    write("long.yaml", "a: 1\n#" + "-" * 3_000_000)
    with pytest.raises(InputError, match="together are past the limit of 8 MB"):
        read_yaml(write("in.yaml", "x: !defaults [long, long, long]"))


@pytest.mark.parametrize("seed", ["text", ""])
def test_an_ini_file_that_expands_without_end_is_refused(write, seed):
    lines = [f"v{i} = " + f"%(V{i - 1})s" * 30 for i in range(1, 10)]
    path = write("in.ini", "\n".join(["[pipeline]", f"v0 = {seed}", *lines]))
    with pytest.raises(InputError, match=r"\[pipeline\] v4: .*limit of 1,000,000 characters"):
        read_input(path)


def test_defaults_count_in_each_section_of_an_ini_file(write):
    sections = "".join(f"[s{i}]\n" for i in range(2000))
    with pytest.raises(InputError, match="limit of 1,000,000 characters"):
        read_input(write("in.ini", f"[DEFAULT]\nlong = {'x' * 1000}\n{sections}"))


def test_a_chain_of_includes_is_read_up_to_the_limit_on_files(write):
    for i in range(202):
        last = write(f"f{i}.ini", f"%include f{i - 1}.ini\n" * (i > 0) + f"[s]\nv = {i}\n")
    assert read_ini(last.with_name("f200.ini"), last.parent).resolved() == {"s": {"v": "200"}}
    with pytest.raises(InputError, match="^[^,]*f1.ini, line 1: .*limit of 200 included files"):
        read_ini(last, last.parent)
