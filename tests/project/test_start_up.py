"""What loads and what compiles, since that is what a first-time user waits for."""

import json
import sys

import jax
import numpy as np
import pytest

import rdted_jax as rd
from rdted_jax.analysis import program
from tests.support import data
from tests.support.processes import COMMAND, run


def test_help_loads_no_jax():
    script = (
        "import sys; from rdted_jax.cli import main\n"
        "for words in [['--help']] + [[name, '--help'] for name in main.commands]:\n"
        "    main(words, standalone_mode=False)\n"
        "assert not {'jax', 'pandas', 'numpy'} & set(sys.modules)"
    )
    assert "--small-sample" in run([sys.executable, "-c", script])


def test_the_library_loads_only_what_it_uses_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values)\n"
        "import rdted_jax as rd; rd.fit, rd.sweep, rd.simulate, rd.core.estimate\n"
        "rd.fit('y', 'x', data=rd.draw('dgp1'), h=2).band()\n"
        "after = {name: jax.config.values[name] for name in before}\n"
        "print(before == after, {'matplotlib', 'optax'} & set(sys.modules))"
    )
    assert run([sys.executable, "-c", script]).strip() == "True set()"


@pytest.fixture
def compiles():
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_subgroups_and_new_settings_share_programs(compiles, monkeypatch):
    monkeypatch.setattr(program.COMPILATION, "cache_dir", None)
    # No other test uses two neighbours, so these programs are new.
    for i, n in enumerate(np.linspace(500, 5000, 50).astype(int)):
        frame = data.simulated(n, seed=i, step=0.5 if i % 2 else None)
        rd.fit("y", "x", data=frame, neighbors=2).band()
    assert 3 <= len(compiles) <= 5
    rd.fit("y", "x", data=frame, h=20, neighbors=2)
    compiles.clear()
    for options in (
        {"cutoff": 3},
        {"h": (9, 30), "b": 40},
        {"alpha": 0.2},
        {"window": 4},
        {"treated": "below"},
    ):
        rd.fit("y", "x", data=frame, neighbors=2, **options).band()
    assert compiles == []


def test_the_commands_cache_is_reused_and_survives_damage(senate_csv, tmp_path):
    def fit():
        arguments = [*COMMAND, "fit", senate_csv, "--y=vote", "--x=margin", "--json"]
        return json.loads(run(arguments, RDTED_CACHE_DIR=str(tmp_path / "cache")))

    first = fit()
    smallest, *others = sorted((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    written = [path.stat().st_mtime_ns for path in others]
    smallest.write_bytes(smallest.read_bytes()[:-100])
    assert fit() == first and len(others) == 2
    assert [path.stat().st_mtime_ns for path in others] == written


def test_a_compiler_option_that_xla_has_dropped_is_survived(monkeypatch):
    monkeypatch.setitem(program._CPU_OPTIONS, "xla_no_such_option", True)
    assert program.Program(lambda x: 2 * x, cacheable=False)(1.5) == 3
