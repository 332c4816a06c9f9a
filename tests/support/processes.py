"""Running the command and scripts as a user would: a new process, with optimised code."""

import os
import subprocess
import sys

COMMAND = [sys.executable, "-m", "rdted_jax"]
UNOPTIMIZED = os.environ["XLA_FLAGS"]


def environment(**changes):
    return {
        k: v for k, v in os.environ.items() if k not in ("XLA_FLAGS", "JAX_COMPILATION_CACHE_DIR")
    } | changes


def run(arguments, cwd=None, **changes):
    done = subprocess.run(
        list(map(str, arguments)), capture_output=True, text=True, timeout=600, cwd=cwd,
        env=environment(**changes),
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
