import io

import pandas as pd
import pytest

from rdted_jax.errors import InputError
from rdted_jax.readers import read_numbered, read_table
from tests.readers.test_binary_files import saved, workbook

ROWS = [["Title"], [], ["y", "x"], [1, 10], [], [2, 20], [3, "oops"]]
TEXT = "\n".join(",".join(map(str, row)) for row in ROWS).encode()


@pytest.mark.parametrize("file", [lambda: io.BytesIO(TEXT), lambda: workbook(data=ROWS)])
def test_the_index_has_the_rows_that_errors_name(file):
    assert read_numbered(file(), ["y"])["y"].to_dict() == {4: 1, 6: 2, 7: 3}
    assert read_numbered(file(), ["y"], where="y > 1")["y"].to_dict() == {6: 2, 7: 3}
    with pytest.raises(InputError, match="row 7: 'oops'"):
        read_numbered(file(), numeric="x", where="y > 1")
    plain = read_table(file(), ["y"], where="y > 1")
    pd.testing.assert_index_equal(plain.index, pd.RangeIndex(2), exact=True)


def test_rows_of_other_formats_count_from_one(tmp_path):
    assert read_numbered(saved(tmp_path, "dta"), where='area == "a"').index.tolist() == [1, 3]


def test_both_take_the_same_arguments():
    with pytest.raises(TypeError, match="shet"):
        read_numbered(io.BytesIO(b"y\n1\n"), shet=1)
    assert read_numbered(io.BytesIO(b"y\n1,5\n"), decimal=",", delimiter=";").y.to_dict() == {
        2: 1.5
    }
