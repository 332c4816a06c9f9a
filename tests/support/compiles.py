"""Counting what JAX compiles, or fetches from its cache on disk."""

from contextlib import contextmanager

from jax import monitoring


@contextmanager
def compiles():
    names = []

    def note(event, _seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        monitoring.unregister_event_duration_listener(note)
