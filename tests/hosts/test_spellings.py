"""Files as people save them."""

import codecs
import re
import unicodedata

import numpy as np
import pytest
import yaml
from cobaya.yaml import yaml_load_file
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input
from client_ray.hosts.tables import read_table
from client_ray.hosts.text import decode
from client_ray.hosts.yaml_file import read_yaml

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)

COBAYA = """\
# Données de Müller
likelihood:
  one: 'lambda x, y: -x**2 - y**2'  # café
params:
  x: {prior: {min: -1.0, max: 1.0}, ref: 0.001}
  y:
    prior: {dist: norm, loc: 0.0, scale: 0.001}
"""
PARAM = """\
# Données de Müller
data.experiments = ['sh0es']  # café
data.parameters['h'] = [700, 500, None, 10, 0.001, 'cosmo']
"""
RUN_FILE = "# Müller\nproblem: banana\nsettings:\n  accuracy: 0.001\n"
PAPER = """\
# Müller
likelihood: {wrapper: cobaya, param: inner.yaml}
training:
  learning_rate: 0.001
"""
SPELLINGS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "utf-16-be unmarked": lambda text: text.encode("utf-16-be"),
    "mac roman": lambda text: text.encode("mac_roman"),
    "latin-1": lambda text: text.encode("latin-1"),
    "no dot": lambda text: text.replace("0.001", "1e-3").encode(),
    "capital E": lambda text: text.replace("0.001", "1E-3").encode(),
    "trailing space": lambda text: text.replace("\n", "  \n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def meaning(write, load):
    """All that an input comes to. A .param file is read against an empty stand-in checkout."""
    write("inner.yaml", COBAYA)
    write("mp/montepython/likelihood_class.py", "")
    write("mp/montepython/likelihoods/sh0es/__init__.py", "")

    def meaning(path):
        given = read_input(path, montepython="mp")
        space = None if given.spec.kind == "montepython" else load(given.spec).space
        return given.settings, given.spec.likelihood_facts, given.spec.prior_facts, space

    return meaning


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("suffix", "text"),
    [(".yaml", COBAYA), (".param", PARAM), (".yml", RUN_FILE), (".yaml", PAPER)],
    ids=["cobaya", "montepython", "run file", "paper"],
)
def test_every_spelling_means_the_same(write, meaning, spelling, suffix, text):
    odd = write(f"mes données/[α] l'entrée{suffix.upper()}", "")
    odd.write_bytes(SPELLINGS[spelling](text))
    assert meaning(odd) == meaning(write(f"clean{suffix}", text))


def test_an_accent_is_found_in_either_unicode_form(write):
    write(unicodedata.normalize("NFD", "é.yaml"), RUN_FILE)
    assert read_input(unicodedata.normalize("NFC", "é.yaml")).settings == {"accuracy": 0.001}


def test_a_code_page_is_not_guessed_outside_comments():
    with pytest.raises(InputError, match="line 2: .*not UTF-8"):
        decode("a: 1\npath: 'no # caf\xe9'\n".encode("latin-1"))


def test_a_comment_in_a_code_page_leaves_the_utf_8_around_it_alone():
    for comment in ("# Привет".encode("cp1251"), "; 表".encode("shift_jis")):
        assert decode(comment + "\npath: données/σ₈".encode()).split("\n")[1] == "path: données/σ₈"


@seeded
@given(
    st.lists(
        st.text(
            st.characters(exclude_categories=["Cs", "Cc", "Cf"], exclude_characters="\ufffd"),
            max_size=20,
        )
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_text_survives_any_unicode_encoding(lines, encoding, ending):
    lines = [f"x{line}" for line in lines]
    assert decode(ending.join(lines).encode(encoding)) == "\n".join(lines)


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
DEEP_ALIASES = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 200))
MANY = "likelihood: {one: }\nparams:\n" + "".join(f"  p{i}: [0, 1]\n" for i in range(501))
REFUSED = {
    "duplicate": ("params:\n  x: 1\n  y: 2\n  x: 3\n", "line 4: duplicate key 'x'.*line 2"),
    "tab": ("params:\n\tx: 1\n", "line 2: a tab"),
    "no-break space": ("prior:\n\xa0\xa0cut: x\n", "line 2: .*no-break space"),
    "syntax": ("params:\n  x: [1, 2\n  y: 3\n", "line 3"),
    "two documents": ("a: 1\n---\nb: 2\n", "line 2.*single document"),
    "control character": ("a: 1\nb: \x07\n", "line 2"),
    "empty": ("# nothing\n", "is empty"),
    "list": ("- a\n", "key: value"),
    "binary": ("\x89PNG" + "ab\0" * 99, "not a text file"),
    "bomb": (BOMB, "aliases expanded.*limit"),
    "nesting": ("a: " + "[" * 100_000 + "]" * 100_000, "nesting"),
    "nesting by aliases": (DEEP_ALIASES, "nesting.*limit"),
    "alias in itself": ("a: &a [*a]\n", "contains itself"),
    "size": ("#" * 8_000_001, "limit of 8 MB"),
    "dimension": (MANY, "501 parameters.*limit is 500"),
    "defaults in itself": ("params: !defaults bad\n", "includes itself"),
    "defaults missing": ("params: !defaults [gone]\n", "line 1.*'gone' was not found"),
    "run file key": ("problem: banana\nsetting: {}\n", "line 2.*Did you mean 'settings'"),
    "run file in itself": ("problem: bad.yaml\n", "cannot be the problem of another"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals_name_the_file_and_the_cause(write, case):
    text, message = REFUSED[case]
    with pytest.raises(InputError, match=f"^bad.yaml[:,] .*{message}"):
        read_input(write("bad.yaml", text).name)


def test_a_missing_input_offers_the_nearest(write):
    write("planck.yaml", "")
    with pytest.raises(InputError, match="Did you mean 'planck.yaml'"):
        read_input("plank.yaml")
    with pytest.raises(InputError, match="Did you mean 'banana'"):
        read_input("bananas")


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    st.text("abx .:#-'\"", max_size=8),
)
KEYS = st.text("abxyz.", min_size=1, max_size=5)
TREES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=12,
)


@seeded
@given(st.dictionaries(KEYS, TREES, min_size=1, max_size=3), st.booleans())
def test_yaml_reads_as_in_cobaya(write, content, flow):
    path = write("any.yaml", yaml.safe_dump(content, default_flow_style=flow))
    assert read_yaml(path).content == yaml_load_file(str(path))


@seeded
@given(
    st.from_regex(r"[-+]?([1-9][0-9]?\.?[0-9]?|\.[0-9]{1,2})([eE][-+]?[0-9]{1,2})?", fullmatch=True)
)
def test_any_way_to_write_a_number(write, number):
    assert read_yaml(write("n.yaml", f"x: {number}")).content == {"x": float(number)}


@seeded
@given(
    st.lists(st.sampled_from([*re.findall(r"\w+|\W", COBAYA), *"&*!|>?\t%@`"]), max_size=30),
    st.integers(0, len(COBAYA)),
)
def test_a_damaged_input_is_read_or_refused_but_never_crashes(write, pieces, at):
    path = write("damaged.yaml", COBAYA[:at] + "".join(pieces) + COBAYA[at + len(pieces) :])
    try:
        assert read_input(path).spec.kind == "cobaya"
    except InputError as error:
        assert str(error).startswith(str(path))


@seeded
@given(
    st.integers(1, 4).flatmap(
        lambda k: st.lists(st.lists(st.floats(allow_nan=False), min_size=k, max_size=k), min_size=1)
    ),
    st.sampled_from([" ", ", ", ",", "\t"]),
)
def test_any_table(write, rows, separator):
    names = [f"ln10^{{10}}A_{i}" for i in range(len(rows[0]))]
    body = "\n".join("\t ".join(map(repr, row)) for row in rows)
    table = read_table(write("t.covmat", f"#{separator.join(names)}\n\n{body}\n\n"))
    assert table.names == names
    np.testing.assert_array_equal(table.rows, rows)
