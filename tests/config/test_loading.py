import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from polyray._common.errors import InputError
from polyray._config.loading import load_yaml


def loaded(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "config.yaml"
    path.write_bytes(text.encode(encoding))
    return load_yaml(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    text = "# g/cm³\r\nsource: données\\tête [1].dcm\r\npixels: 64\r\n"
    assert loaded(tmp_path, text, encoding) == {"source": "données\\tête [1].dcm", "pixels": 64}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-12", 1e-12),
        ("2E6", 2e6),
        ("-.5", -0.5),
        ("+3", 3),
        ("010", "010"),
        ("1:30", "1:30"),
        ("No", "No"),
        ("2024-01-02", "2024-01-02"),
        ("1.2.840.113", "1.2.840.113"),
        ("false", False),
        ("", None),
    ],
)
def test_scalars_mean_what_they_say(tmp_path, text, value):
    found = loaded(tmp_path, f"key: {text}")["key"]
    assert (found, type(found)) == (value, type(value))


def test_keys_stay_text(tmp_path):
    assert list(loaded(tmp_path, "007: a\n1.50: b\nnull: c\ntrue: d")) == ["007", "1.50", "null", "true"]


def test_aliases_merge_and_may_be_overridden(tmp_path):
    found = loaded(tmp_path, "a: &a {x: 1, 2: 2}\nb: {<<: *a, x: 3}\nc: *a")
    assert found == {"a": {"x": 1, "2": 2}, "b": {"x": 3, "2": 2}, "c": {"x": 1, "2": 2}}
    assert found["a"] is not found["c"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: the key 'a' is already on line 1"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ('a: "C:\\Users\\me"', "single quotes"),
        ("a: {source: scan [1].dcm}", "put quotes around"),
        ("a:\n  x: 1\n  b:\xa0{c: 1, d: 2}", "no-break space"),
        ("a: [1, 2\nb: 3", "line 2"),
        ("- 1\n- 2", "top level"),
        ("a: {{b}}", "plain word"),
        ("a: &a [*a]", "itself|recursive"),
        ("a: !!python/name:os.system", "line 1"),
        ("a: 1\n---\nb: 2", "another document"),
        ("a: \x07", "not valid YAML"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"config.yaml.*({cause})"):
        loaded(tmp_path, text)


_words = st.text("abcdefgh é[]{}:,#'\"", min_size=1)
_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | _words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_words, inner, max_size=3),
    max_leaves=8,
)


@given(st.dictionaries(_words, _values, max_size=4))
def test_what_pyyaml_writes_is_read_back(tmp_path_factory, content):
    assert loaded(tmp_path_factory.mktemp("yaml"), yaml.safe_dump(content, allow_unicode=True)) == content


@pytest.mark.parametrize("form", ["[{}]", "{{<<: [{}]}}"], ids=["lists", "merges"])
def test_an_alias_bomb_is_refused_before_it_is_written_out(tmp_path, form):
    lines = [f"a{n}: &a{n} " + form.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 30)]
    (tmp_path / "bomb.yaml").write_text("\n".join(["a0: &a0 {x: 1}", *lines]))
    with pytest.raises(InputError, match=r"bomb\.yaml, line \d+: with its aliases written out"):
        load_yaml(tmp_path / "bomb.yaml")
