import json
import subprocess
import sys

import pytest

from tests.support.processes import environment

# A command of the real group that prints as the others do, without the cost of a fit.
SCRIPT = r"""
import click
from rdted_jax.cli import main
from rdted_jax.errors import InputError, warn

@main.command(help="\u03b4 \u2265 0")
def say():
    click.echo("\u03b4 \u0141\xf3d\u017a \udce9")
    warn("\u0142")
    raise InputError("\u017a")

@main.command()
def data():
    from rdted_jax.cli.output import print_json
    print_json({"name": "\u0141\xf3d\u017a \u03b4"})

main()
"""


def run(encoding, *words):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *words],
        capture_output=True,
        encoding=encoding,
        env=environment(PYTHONIOENCODING=encoding),
    )
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize(
    ("encoding", "out", "err"),
    [
        ("cp1252", "delta <U+0141>ód<U+017A> <U+DCE9>\n", "Warning: <U+0142>\nError: <U+017A>\n"),
        ("cp1250", "delta Łódź <U+DCE9>\n", "Warning: ł\nError: ź\n"),
        ("utf-8", "δ Łódź <U+DCE9>\n", "Warning: ł\nError: ź\n"),
    ],
)
def test_only_what_the_console_lacks_is_spelled_out(encoding, out, err):
    assert run(encoding, "say") == (2, out, err)


def test_help_is_printed_before_any_command_runs():
    status, out, _ = run("cp1252", "--help")
    assert status == 0 and "delta >= 0" in out


def test_json_keeps_every_character():
    assert json.loads(run("cp1252", "data")[1])["name"] == "Łódź δ"
