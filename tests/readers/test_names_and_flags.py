import inspect

import click
import pytest
from click.testing import CliRunner

from rdted_jax.cli.reader_flags import reading_options
from rdted_jax.errors import InputError
from rdted_jax.names import find_column
from rdted_jax.readers import read_table


def test_find_column():
    assert find_column("x", ["X", "x"]) == "x"
    assert find_column("vote share", [0, " VoteShare"]) == " VoteShare"
    assert find_column("0", [0, 1]) == 0
    with pytest.raises(InputError, match="Did you mean 'margin'"):
        find_column("margn", ["vote", "margin"])
    with pytest.raises(InputError, match="'Ab', 'AB'"):
        find_column("ab", ["Ab", "AB"])


def test_flags_arrive_as_keywords_of_read_table():
    seen = {}

    @click.command()
    @click.option("--before")
    @reading_options
    @click.option("--after")
    def command(**given):
        seen.update(given)

    flags = ["--where", "a>1", "--where", "b>1", "--na", "-9", "--header-row", "3", "--after", "z"]
    assert CliRunner().invoke(command, flags).exit_code == 0
    reading = {"where": ("a>1", "b>1"), "na_values": ("-9",), "header_row": 3}
    assert seen == {"before": None, "after": "z", "reading": reading}
    keywords = {each.name.removeprefix("reading_") for each in command.params[1:-1]}
    assert keywords < set(inspect.signature(read_table).parameters)
