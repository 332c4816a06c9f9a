import io

import pytest

from rdted_jax.errors import InputError, RDWarning
from rdted_jax.readers import read_table

TABLE = b"""n,year,Area Name,class,day,id,d
1,2004,North,1,2020-01-01,007,true
2,2005,Main metro area,2,2020-06-01,7,false
3,2006,North,3,,x1,true
4,,,4,2021-01-01,,false
"""


def kept(where):
    return read_table(io.BytesIO(TABLE), ["n"], where=where)["n"].tolist()


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ('year >= 2005 and `Area Name` == "Main metro area"', [2]),
        (["year >= 2005", "areaname = 'North'"], [3]),
        ("year != 2005", [1, 3]),
        ("not (year == 2005)", [1, 3]),
        ("areaname != 'North'", [2]),
        ("year == 2004 or year == 2006 and class == 2", [1]),
        ("(year == 2004 | year == 2006) & class > 2", [3]),
        ("year > 2005 or class == 4", [3, 4]),
        ("2004 < year <= 2006", [2, 3]),
        ("class in (1, 4)", [1, 4]),
        ("year not in [2004, -1e3]", [2, 3]),
        ("year is missing", [4]),
        ("id is not missing", [1, 2, 3]),
        ("!missing(day)", [1, 2, 4]),
        ("day >= 2020-06-01", [2, 4]),
        ("day < '2020-06-01'", [1]),
        ("id == '007'", [1]),
        ("year == '2005'", [2]),
        ("d == true", [1, 3]),
        ("class == n and year > n", [1, 2, 3]),
    ],
)
def test_filters(where, rows):
    assert kept(where) == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("yaer > 1", "Did you mean 'year'"),
        ("areaname == North", "needs quotes"),
        ("areaname > 'North'", "holds text"),
        ("areaname == 1", "'North' is not a number"),
        ("year == 'x'", "holds numbers"),
        ("year == day", "compares"),
        ("day > 2020", "not a date"),
        ("day > 2020-13-01", "not a date"),
        ("year > 3000", "None of the 4 rows"),
        ("'year' > 1", "not a column"),
        ("year + 1 > 2", "found '\\+'"),
        ("len(year) > 1", "Cannot read the filter"),
        ("(year > 1", "found the end"),
        ("", "found the end"),
        ("(" * 2000, "nesting"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(InputError, match=message):
        kept(where)


def test_a_mistyped_value_is_pointed_out():
    with pytest.warns(RDWarning, match="Did you mean 'North'"):
        assert kept("areaname != 'Nort'") == [1, 2, 3]


def test_only_kept_rows_must_be_numbers_and_keep_their_numbers():
    content = b"g,y\n1,1\n2,oops\n3,3\n"
    assert read_table(io.BytesIO(content), ["y"], where="g != 2")["y"].tolist() == [1, 3]
    with pytest.raises(InputError, match="row 3: 'oops'"):
        read_table(io.BytesIO(content), numeric=["y"], where="g > 1")
