import io
import zipfile

import numpy as np
import pytest

from rdted_jax.errors import InputError, RDWarning
from rdted_jax.readers import read_table
from tests.readers.test_binary_files import workbook

pytestmark = pytest.mark.filterwarnings("error::rdted_jax.errors.RDWarning")


def repacked(book, rename=str, edit=lambda content: content):
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), edit(old.read(name)))
    return io.BytesIO(file.getvalue())


def test_an_xls_file_with_an_embedded_theme(case):
    assert zipfile.is_zipfile(path := case("themed.xls"))
    assert len(read_table(path, ["Age"])) == 9


@pytest.mark.parametrize(
    "changes",
    [
        dict(rename=lambda name: name.replace("/", "\\")),
        dict(rename=str.upper),
        dict(rename=lambda name: name.replace("sheet1", "Sheet1")),
        dict(
            rename=lambda name: name.replace("xl/", "book/"),
            edit=lambda content: content.replace(b"xl/", b"book/"),
        ),
    ],
    ids=["backslashes", "capitals", "one capital", "another folder"],
)
def test_unusual_part_names(changes):
    rows = [["y", "x"], [1, 2], [3, "#DIV/0!"]]
    assert read_table(repacked(workbook(data=rows), **changes), ["y"])["y"].tolist() == [1, 3]
    with pytest.raises(InputError, match="Column 'x', row 3: '#DIV/0!'"):
        read_table(repacked(workbook(data=rows), **changes))


def test_decimals_are_spelled_as_the_sheet_shows_them():
    grades = [1.5, "absent", "15e-1", 0.7 - 0.4, -0.00005, 2]
    rows = [["grade", 2.5], *([grade, i] for i, grade in enumerate(grades))]
    frame = read_table(workbook(data=rows), labels="grade")
    assert frame["grade"].tolist() == ["1.5", "absent", "15e-1", "0.3", "-0.00005", "2"]
    assert read_table(workbook(data=rows), ["2.5"], where='grade == "1.5"')["2.5"].tolist() == [0]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}, {"thousands": "."}])
def test_stored_decimals_keep_every_digit_under_any_mark(options):
    rows = [["y", "x"], [1.234, 2.999999999999999], [1 / 3, 4], ["2,5", 5], [-9.5, 6], [7.5, 0]]
    frame = read_table(workbook(data=rows), where="x > 0", na_values=-9.5, **options)
    np.testing.assert_array_equal(frame["y"], [1.234, 1 / 3, 2.5, np.nan])
    assert frame["x"].tolist() == [2.999999999999999, 4, 5, 6]


def test_totals_and_notes_below_a_sheet_are_skipped():
    rows = [["area", "y"], ["a", 1], ["b", 2], ["Total", 3], [], ["Source: the census"]]
    with pytest.warns(RDWarning, match="Row 4 .* totals"):
        assert read_table(workbook(data=rows))["y"].tolist() == [1, 2]


def test_stored_decimals_do_not_settle_the_mark_of_typed_text():
    with pytest.raises(InputError, match="row 3: '1,234' is ambiguous"):
        read_table(workbook(data=[["y", "x"], [1.5, 2.5], ["1,234", 3.5]]), numeric="y")


def test_a_workbook_is_read_where_only_the_search_for_error_cells_fails(monkeypatch):
    monkeypatch.setattr("rdted_jax.readers.excel._parts", lambda path: {"other": "other"})
    with pytest.warns(RDWarning, match="error cells such as #DIV/0! are read as missing"):
        assert read_table(workbook(data=[["y", "x"], [1, 2]]))["x"].tolist() == [2]
