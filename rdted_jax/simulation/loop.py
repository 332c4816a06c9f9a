"""Running a study to its end, saving as it goes, and stopping well when it is told to."""

import time

import jax

from rdted_jax.errors import warn
from rdted_jax.simulation.checkpoint import Checkpoint
from rdted_jax.simulation.chunks import scored_chunks
from rdted_jax.simulation.plan import Plan
from rdted_jax.simulation.processes import is_leader, watching_for_sigterm
from rdted_jax.simulation.progress import progress_bar
from rdted_jax.simulation.tally import Tally

_SAVE_SECONDS = 1.0


def run_study(plan: Plan, size: int, store: Checkpoint | None, progress: bool | None) -> Tally:
    """Return the tally of all replications, starting from any checkpoint."""
    tally = Tally.empty() if store is None else store.load()
    saved, problem = -_SAVE_SECONDS, ""
    with (
        watching_for_sigterm(store is not None or jax.process_count() > 1) as told_to_stop,
        progress_bar(progress, plan.dgp.name, plan.replications, tally.done) as bar,
    ):
        for scores in scored_chunks(plan, size, tally.done):
            tally = tally.add(scores.values, scores.cells)
            bar.update(len(scores.values))
            stop = told_to_stop()
            last = stop or tally.done == plan.replications
            if store and (last or time.monotonic() > saved + _SAVE_SECONDS):
                earlier, problem, saved = problem, store.save(tally), time.monotonic()
                if problem and (last or not earlier):
                    warn(
                        f"{problem} The checkpoint "
                        f"{'is behind' if last else 'will be tried again'}."
                    )
            if stop:
                if is_leader():
                    kept = "The same call resumes it." if store else "It had no checkpoint."
                    warn(f"The study was stopped after {tally.done:,} replications. {kept}")
                break
    return tally
