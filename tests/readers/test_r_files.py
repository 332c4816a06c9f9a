"""R files, written here byte by byte since rdata cannot write classes or attributes."""

import io
import struct

import numpy as np
import pandas as pd
import pytest

from rdted_jax.errors import InputError, RDWarning
from rdted_jax.readers import read_table

pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("error")

NA = -(2**31)
NEW_YEAR_IN_BERLIN = 1577833200.0


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def text(value):
    if value is None:
        return integers(9, -1)
    marked = isinstance(value, str)  # Bytes stand for text in the encoding of R's session.
    value = value.encode() if marked else value
    return integers(9 | marked << 15, len(value)) + value


def pairs(entries):
    tagged = (integers(2 | 1 << 10, 1) + text(name) + value for name, value in entries.items())
    return b"".join(tagged) + integers(254)


def node(kind, size, body, attributes):
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    return integers(flags, size) + body + (pairs(attributes) if attributes else b"")


def vector(values, classes=(), **attributes):
    attributes |= {"class": vector(classes)} if classes else {}
    if isinstance(values[0], float):
        return node(14, len(values), struct.pack(f">{len(values)}d", *values), attributes)
    if isinstance(values[0], int):
        return node(13, len(values), integers(*values), attributes)
    return node(16, len(values), b"".join(map(text, values)), attributes)


def frame(**columns):
    attributes = {"names": vector([*columns]), "class": vector(["data.frame"])}
    return node(19, len(columns), b"".join(columns.values()), attributes)


def rds(content, prefix=b"", session=b"UTF-8"):
    return io.BytesIO(
        prefix + b"X\n" + integers(3, 0x40300, 0x30500, len(session)) + session + content
    )


def workspace(**objects):
    return rds(pairs(objects), b"RDX3\n")


def test_only_the_requested_columns_are_converted():
    table = vector([1, 2], ["table"], dim=vector([2]), dimnames=frame(a=vector(["too few"])))
    data = frame(y=vector([1.5, 3.0]), m=vector([1, 2, 3, 4], dim=vector([2, 2])))
    assert read_table(workspace(counts=table, data=data), ["y"])["y"].tolist() == [1.5, 3]
    with pytest.raises(InputError, match="Column 'm' does not hold one plain value per row"):
        read_table(workspace(data=data))


def test_what_the_parser_cannot_read_gets_the_way_out():
    file = workspace(data=frame(y=vector([1.5])), weak=integers(23))
    with pytest.raises(InputError, match=r"save the data frame alone, as in saveRDS\("):
        read_table(file)


def test_factors_lists_and_long_integers():
    long = [struct.unpack(">d", struct.pack(">q", i))[0] for i in (2**60 + 1, -(2**63), 1)]
    data = frame(
        f=vector([1, 2, NA], ["factor"], levels=vector(["a", None])),
        cells=node(19, 3, vector([1.5]) + vector([2.5]) + vector([3]), {}),
        id=vector(long, ["integer64"]),
    )
    result = read_table(rds(data))
    assert result["f"].tolist()[:2] == ["a", "<NA>"]
    assert result["f"].isna().tolist() == [False, False, True]
    assert result["cells"].tolist() == [1.5, 2.5, 3]
    assert result["id"].tolist() == [2**60 + 1, pd.NA, 1]


def test_user_missing_values_and_ranges():
    spss = ["haven_labelled_spss", "haven_labelled"]
    labels = vector([1.0, 2.0, -99.0], names=vector(["m", "f", "refused"]))
    missing = dict(na_values=vector([-99.0]), na_range=vector([90.0, np.inf]))
    data = frame(
        v=vector([1.0, 2.0, -99.0, 90.0], spss, labels=labels, **missing),
        n=vector([7, 8, NA, 10], spss, na_range=vector([8, 9])),
        s=vector(["a", "x", None, "b"], spss, na_values=vector(["x"])),
    )
    result = read_table(rds(data), numeric=["v", "n"])
    np.testing.assert_array_equal(result["v"], [1, 2, np.nan, np.nan])
    np.testing.assert_array_equal(result["n"], [7, np.nan, np.nan, 10])
    assert result["s"].isna().tolist() == [False, True, True, False]
    assert read_table(rds(data))["v"].tolist()[:2] == ["m", "f"]


@pytest.mark.parametrize("zone", [None, "", "Nowhere"])
def test_times_without_a_zone(zone):
    saved = {} if zone is None else {"tzone": vector([zone])}
    data = frame(t=vector([NEW_YEAR_IN_BERLIN], ["POSIXct", "POSIXt"], **saved), y=vector([1]))
    with pytest.warns(RDWarning, match="Column 't' has .* read in UTC.*--timezone"):
        assert read_table(rds(data))["t"][0] == pd.Timestamp("2019-12-31 23:00")
    assert read_table(rds(data), timezone="Europe/Berlin")["t"][0] == pd.Timestamp("2020-01-01")
    assert read_table(rds(data), ["y"])["y"].tolist() == [1]


def test_a_saved_zone_wins_and_an_unknown_one_is_refused():
    data = frame(t=vector([NEW_YEAR_IN_BERLIN], ["POSIXct"], tzone=vector(["Asia/Tokyo"])))
    assert read_table(rds(data), timezone="UTC")["t"][0] == pd.Timestamp("2020-01-01 08:00")
    with pytest.raises(InputError, match=r"--timezone 'Berlin' .* is not a known time zone"):
        read_table(rds(data), timezone="Berlin")


def test_text_in_a_code_page():
    data = frame(area=vector(["Москва".encode("cp1251"), "Łódź"]))
    assert read_table(rds(data, session=b"CP1251"))["area"].tolist() == ["Москва", "Łódź"]
    assert read_table(rds(data), encoding="cp1251")["area"].tolist() == ["Москва", "Łódź"]
    with pytest.raises(InputError, match=r"Column 'area' is not valid utf-8.*encoding="):
        read_table(rds(data))


def test_files_that_r_saved(case):
    result = read_table(case("with_table.RData"), numeric=["y", "x"])
    np.testing.assert_array_equal(result[["y", "x"]].T, [[1.5, np.nan, 3, 4], [-1, 2, np.nan, 4]])
    result = read_table(case("labspss.rds"), numeric="v")
    np.testing.assert_array_equal(result["v"], [1, 2, np.nan, 1])
    result = read_table(case("posix_local.rds"), timezone="Europe/Berlin")
    assert result["v"][0] == pd.Timestamp("2020-01-01")


def test_dates_reach_the_year_9999():
    def read(*days, kind="Date", **attributes):
        return read_table(rds(frame(end=vector(days, [kind], **attributes))))["end"]

    ends = read(18262.0, 2932896.0, np.nan, np.inf)
    assert ends[:2].tolist() == [pd.Timestamp("2020-01-01"), pd.Timestamp("9999-12-31")]
    assert ends[2:].isna().all()
    assert read(2932896.0 * 86400, kind="POSIXct", tzone=vector(["UTC"]))[0].year == 9999
    with pytest.raises(InputError, match=r"Column 'end' holds a date outside .* row 2"):
        read(0.0, 1e12)
