import sys

import pytest

from navigation_ekf.errors import SettingsError
from navigation_ekf.parameters.yaml_file import MAX_CHARACTERS, parse_yaml, read_yaml

DOUBLING = "a0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}]\n" for n in range(1, 25)
)
CHAINED = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 2000))
REFUSED = {
    "larger than the limit": "#" * (MAX_CHARACTERS + 1),
    "line 1: nested deeper than the limit": "[" * 33 + "]" * 33,
    "line 1: .*nest": "[" * 500_000,
    "line 32: nested deeper": CHAINED,
    "more than the limit of 100000 values": DOUBLING,
    "refers to no finished value": "a: &a [*a]",
    "line 2: not valid YAML: YAML is indented with spaces": "a:\n\tb: 1",
    "no-break space": "a: 1\nb:\xa02\nc: 3",
    "backticks": "```yaml\na: 1\n```",
    "control characters": "a: \0",
    "a key must be a name": "[a]: 1",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_and_oversized_files_are_refused(cause):
    with pytest.raises(SettingsError, match=f"^x.yaml.*{cause}"):
        parse_yaml(REFUSED[cause], "x.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_other_encodings(tmp_path, encoding):
    path = tmp_path / "x.yaml"
    path.write_bytes("# 3° off\r\na:\r\n  b: [1, 2e-3]\r\n".encode(encoding))
    assert read_yaml(path) == [(("a", "b"), [1, 0.002], f"{path}, line 3")]


def test_a_comment_in_a_japanese_code_page(tmp_path):
    path = tmp_path / "x.yaml"
    path.write_bytes("# いつ表示\na: 1\n".encode("cp932"))
    assert read_yaml(path)[0].value == 1


def test_a_mappings_own_keys_come_after_those_merged_in():
    entries = parse_yaml("a: &a {x: 1}\nb: {x: 2, <<: *a}", "")
    assert [entry.value for entry in entries if entry.keys == ("b", "x")] == [1, 2]


def test_tags_make_no_objects():
    assert parse_yaml("a: !!python/object/apply:len [[x]]", "")[0].value == [["x"]]


def test_a_file_in_utf_8_loads_no_models_of_encodings(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "chardet", None)
    (tmp_path / "a.yaml").write_text("a: 1  # ±5°\n", "utf-8-sig")
    assert [entry.value for entry in read_yaml(tmp_path / "a.yaml")] == [1]
