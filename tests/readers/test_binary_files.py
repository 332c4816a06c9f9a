import datetime
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from rdted_jax.errors import InputError
from rdted_jax.readers import read_table

pytestmark = pytest.mark.filterwarnings("error::rdted_jax.errors.RDWarning")

FRAME = pd.DataFrame({"area": ["a", "b", "a"], "y": [1.5, np.nan, 3], "x": [-0.25, 59.1968, 2]})
WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": lambda frame, path: pytest.importorskip("pyreadstat").write_sav(frame, path),
    "xpt": lambda frame, path: pytest.importorskip("pyreadstat").write_xport(frame, path),
    "rds": lambda frame, path: pytest.importorskip("rdata").write_rds(path, for_r(frame)),
    "rda": lambda frame, path: pytest.importorskip("rdata").write_rda(path, {"d": for_r(frame)}),
}


def for_r(frame):
    return frame.astype({"area": "category"})


def saved(tmp_path, kind, frame=FRAME):
    WRITERS[kind](frame, path := tmp_path / f"data.{kind}")
    return path


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("kind", WRITERS)
def test_formats_are_known_by_their_content(tmp_path, kind):
    path = saved(tmp_path, kind)
    pd.testing.assert_frame_equal(read_table(path), for_r(FRAME))
    frame = read_table(io.BytesIO(path.read_bytes()), ["X"], where='area == "a"')
    assert frame.to_dict("list") == {"X": [-0.25, 2]}
    with pytest.raises(InputError, match=r"Column 'area', row \d: 'a' is not a number"):
        read_table(path, numeric=["area"])


@pytest.mark.parametrize("kind", WRITERS)
def test_cut_off_files_are_refused(tmp_path, kind):
    path = saved(tmp_path, kind, pd.concat([FRAME] * 200, ignore_index=True))
    content = path.read_bytes()
    for size in (10, len(content) // 2 + 1, len(content) * 9 // 10 + 1):
        path.write_bytes(content[:size])
        with pytest.raises(InputError):
            read_table(path)


@pytest.mark.parametrize(
    ("kind", "module", "package"),
    [
        ("xlsx", "python_calamine", "python-calamine"),
        ("sav", "pyreadstat", "pyreadstat"),
        ("rds", "rdata", "rdata"),
    ],
)
def test_a_missing_reader_gets_its_install_command(tmp_path, monkeypatch, kind, module, package):
    path = saved(tmp_path, kind)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {package}$"):
        read_table(path)


def test_stata_labels_missing_codes_dates_and_precision(tmp_path):
    days = pd.to_datetime(["2020-01-31", None, "1959-12-31"])
    frame = pd.DataFrame(
        {
            "x": np.float32([59.1968, 1, 77]),
            "d": np.int8([0, 1, 1]),
            "age": np.int8([20, 99, 55]),
            "day": days,
            "year": days,
        }
    )
    frame.to_stata(
        path := tmp_path / "a.dta",
        write_index=False,
        value_labels={"d": {0: "control", 1: "treated"}, "age": {99: "oldest"}},
        convert_dates={"day": "td", "year": "ty"},
    )
    # The last row gets the extended missing codes .a, which pandas does not write.
    last = np.float32(77).tobytes() + bytes([1, 55])
    path.write_bytes(path.read_bytes().replace(last, b"\x00\x08\x00\x7f" + bytes([1, 102])))
    result = read_table(path)
    np.testing.assert_array_equal(result["x"], np.float32([59.1968, 1, np.nan]), strict=True)
    np.testing.assert_array_equal(result["age"], [20, 99, np.nan])
    np.testing.assert_array_equal(result["year"], [2020, np.nan, 1959])
    assert result["day"].tolist() == days.tolist()
    assert result["d"].tolist() == ["control", "treated", "treated"]
    assert read_table(path, numeric=["d"])["d"].tolist() == [0, 1, 1]
    for where in ("d == 0", 'd == "control"', "x >= 59.1968 and x <= 59.1968", "day > 2020-01-01"):
        assert read_table(path, ["age"], where=where)["age"].tolist() == [20]


def test_stata_in_several_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("rdted_jax.readers.stata._CELLS_PER_CHUNK", 6)
    frame = read_table(saved(tmp_path, "dta"), ["x", "area"])
    assert frame.to_dict("list") == FRAME[["x", "area"]].to_dict("list")


def test_spss_labels_missing_values_and_dates(tmp_path):
    day = datetime.date(2020, 1, 31)
    pytest.importorskip("pyreadstat").write_sav(
        pd.DataFrame({"d": [1.0, 2, 9], "day": [day, day, None]}),
        path := tmp_path / "a.sav",
        variable_value_labels={"d": {1: "low", 2: "high"}},
        missing_ranges={"d": [9]},
    )
    assert read_table(path)["d"].tolist()[:2] == ["low", "high"]
    assert read_table(path)["day"][0] == pd.Timestamp(day)
    np.testing.assert_array_equal(read_table(path, numeric="d")["d"], [1, 2, np.nan])


def test_parquet_types(tmp_path):
    frame = pd.DataFrame(
        {
            "id": pd.array([2**60, 2**60 + 1, None], dtype="Int64"),
            "d": pd.array([True, False, None], dtype="boolean"),
            "x": pd.array([59.1968, None, -9], dtype="Float32"),
            "when": pd.to_datetime(["2020-01-31 23:00"] * 3).tz_localize("America/Bogota"),
        }
    )
    path = saved(tmp_path, "parquet", frame)
    result = read_table(path, numeric=["d", "x"], labels=["id"], na_values=[-9])
    assert result["id"].tolist() == [2**60, 2**60 + 1, pd.NA]
    np.testing.assert_array_equal(result["d"], [1, 0, np.nan])
    np.testing.assert_array_equal(result["x"], np.float32([59.1968, np.nan, np.nan]), strict=True)
    assert result["when"][0] == pd.Timestamp("2020-01-31 23:00")
    assert read_table(path, ["d"], where=f"id == {2**60 + 1}")["d"].tolist() == [0]


def test_r_missing_values_and_several_frames(tmp_path):
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None], dtype="Int32"),
            "d": pd.array([True, None], dtype="boolean"),
            "s": pd.Series(["a", None], dtype=object),
        }
    )
    path = tmp_path / "a.RData"
    pytest.importorskip("rdata").write_rda(path, {"one": frame, "two": for_r(FRAME), "k": 1})
    with pytest.raises(InputError, match=r"'one', 'two'.*--sheet"):
        read_table(path)
    assert read_table(path, ["x"])["x"][0] == -0.25
    result = read_table(path, sheet="one")
    assert result.iloc[0].tolist() == [1, 1, "a"]
    assert result.iloc[1].isna().all()


def test_excel_layout_and_mixed_cells():
    day = datetime.date(2020, 1, 31)
    rows = [["Title"], [], [None, "y", "x", "day"], [None, 0, 0, 0], [], [None, 1.234, "2,5", 0]]
    rows += [[None, "#N/A", 1.234, 0]]
    frame = read_table(workbook(notes=[["Read me"]], data=rows), ["y", "x"])
    np.testing.assert_array_equal(frame, [[0, 0], [1.234, 2.5], [np.nan, 1.234]])
    frame = read_table(workbook(data=[["day", "d"], [day, True], ["2020-01-31", False]]))
    assert frame.to_dict("list") == {"day": [pd.Timestamp(day)] * 2, "d": [1, 0]}


def test_excel_error_cells_are_not_missing():
    with pytest.raises(InputError, match="Column 'x', row 3: '#DIV/0!'"):
        read_table(workbook(data=[["y", "x"], [1, 2], [3, "#DIV/0!"]]))


def test_excel_sheets():
    sheets = {"a": [["y", "x"], [1, 2]], "b": [["y", "x"], [3, 4]]}
    with pytest.raises(InputError, match="--sheet"):
        read_table(workbook(**sheets), ["x"])
    for sheet in ("B", 2, "2"):
        assert read_table(workbook(**sheets), sheet=sheet)["x"].tolist() == [4]


def test_a_zip_archive_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
    with pytest.raises(InputError, match="Unpack"):
        read_table(tmp_path / "a.zip")
