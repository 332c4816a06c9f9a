import pandas as pd
import pytest

from rdted_jax.errors import InputError
from rdted_jax.readers import read_table
from rdted_jax.readers.stata import _formats_and_label_sets

pytestmark = pytest.mark.filterwarnings("error::rdted_jax.errors.RDWarning")

RUSSIAN = {"город": ["Москва", "Тверь"], "d": ["нет", "да"]}


def overwrite(path, encoding, **texts):
    content = path.read_bytes()
    for placeholder, text in texts.items():
        new = text.encode(encoding)
        content = content.replace(placeholder.encode(), new.ljust(len(placeholder), b"\0"))
    path.write_bytes(content)
    return path


def stata(tmp_path, version, encoding):
    name, first, second, no, yes = (letter * 12 for letter in "ABCDE")
    pd.DataFrame({name: [first, second], "d": [0, 1]}).to_stata(
        path := tmp_path / "a.dta",
        write_index=False,
        version=version,
        value_labels={"d": {0: no, 1: yes}},
    )
    texts = {name: "город", first: "Москва", second: "Тверь", no: "нет", yes: "да"}
    return overwrite(path, encoding, **texts)


@pytest.mark.filterwarnings("ignore::UnicodeWarning")  # pandas issues it from version 118 on.
@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_names_texts_and_labels_in_a_code_page(tmp_path, version):
    path = stata(tmp_path, version, "cp1251")
    assert read_table(path, encoding="cp1251").to_dict("list") == RUSSIAN
    for encoding in (None, "utf-8"):
        with pytest.raises(InputError, match=r"not valid utf-8 text.*encoding="):
            read_table(path, encoding=encoding)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_in_utf8(tmp_path, version):
    assert read_table(stata(tmp_path, version, "utf-8")).to_dict("list") == RUSSIAN


def test_a_stata_file_that_is_valid_unicode_stays_so(tmp_path):
    pd.DataFrame({"s": ["é"]}).to_stata(path := tmp_path / "a.dta", version=118)
    assert read_table(path, encoding="cp1251")["s"].tolist() == ["é"]


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_unicode_text_survives_beside_a_code_page_in_stata(tmp_path):
    pd.DataFrame({"s": ["Тверь", "Q" * 12]}).to_stata(path := tmp_path / "a.dta", version=118)
    overwrite(path, "cp1251", QQQQQQQQQQQQ="Москва")
    assert read_table(path, encoding="cp1251")["s"].tolist() == ["Тверь", "Москва"]


def test_a_stata_file_from_elsewhere(case):
    assert read_table(case("cp1251.dta"), encoding="cp1251")["area"][0] == "Москва"


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_formats_without_the_private_attributes_of_pandas(tmp_path, version):
    pytest.importorskip("pyreadstat")
    pd.DataFrame({"day": pd.to_datetime(["2020-01-31"]), "d": [1]}).to_stata(
        path := tmp_path / "a.dta",
        write_index=False,
        version=version,
        convert_dates={"day": "td"},
        value_labels={"d": {1: "one"}},
    )
    formats, label_sets = _formats_and_label_sets(object(), path)
    assert (formats[0], label_sets) == ("%td", ["", "d"])


@pytest.mark.parametrize("writer", ["write_sav", "write_xport"])
@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("latin-1", "Zürich"),
        ("utf_8", "Zürich"),
        ("utf-8-sig", "Zürich"),
        ("mac_roman", "Zürich"),
        ("iso8859_2", "Łódź"),
        ("windows_1251", "Москва"),
        ("koi8_r", "Москва"),
        ("shift_jis", "東京"),
        ("euc_kr", "서울"),
    ],
)
def test_spss_and_sas_take_the_codec_names_of_python(tmp_path, writer, encoding, word):
    write = getattr(pytest.importorskip("pyreadstat"), writer)
    write(pd.DataFrame({"s": ["QQQQQQQQ"]}), path := tmp_path / "data")
    saved = word.encode(encoding.removesuffix("-sig")).ljust(8)
    path.write_bytes(path.read_bytes().replace(b"QQQQQQQQ", saved))
    assert read_table(path, encoding=encoding)["s"].tolist() == [word]


@pytest.mark.parametrize("writer", ["write_sav", "write_xport"])
@pytest.mark.parametrize("encoding", [None, "ascii", "punycode"])
def test_a_character_set_that_fails_is_not_called_damage(tmp_path, writer, encoding):
    write = getattr(pytest.importorskip("pyreadstat"), writer)
    write(pd.DataFrame({"s": ["QQQQQQQQ"]}), path := tmp_path / "data")
    with pytest.raises(InputError, match=r"text cannot be read in .*--encoding"):
        read_table(overwrite(path, "cp1252", QQQQQQQQ="Zürich a"), encoding=encoding)
