"""Spreads trials over the processor's cores."""

import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dsad.experiments.methods import Scores, run_methods
from dsad.experiments.trial import draw_trial
from dsad_protocol.errors import RunError

# More trials in a batch share the cost of the coordinate loop, but outgrow the processor's cache.
MAX_BATCH = 5

_progress: Any = None  # in a worker: the trials done of each batch, in shared memory


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_trials(trials: int, rounds: int, seed: int, jobs: int, report: Callable[[float], None]) -> Scores:
    """Score every method on each trial, with calls of `report(share done)`. `jobs` changes no result."""
    jobs = min(jobs, trials)
    batches = np.array_split(np.arange(trials), min(trials, jobs * math.ceil(trials / (jobs * MAX_BATCH))))
    context = multiprocessing.get_context("spawn")
    progress = context.RawArray("d", len(batches))
    lifeline, held = context.Pipe(duplex=False)
    # `held` closes first, which ends the workers at once after Ctrl-C or an error.
    with lifeline, ProcessPoolExecutor(jobs, context, _start_worker, (progress, lifeline)) as pool, held:
        with _deferred_interrupt():
            futures = [
                pool.submit(_run_batch, slot, batch.tolist(), rounds, seed)
                for slot, batch in enumerate(batches)
            ]
        try:
            pending = set(futures)
            while pending:
                done, pending = wait(pending, timeout=0.25, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                report(sum(progress) / trials)
        except BrokenProcessPool:
            raise RunError("a worker process died; if memory ran out, lower --jobs") from None
        pool.shutdown()
    scores = [future.result() for future in futures]
    return Scores(*(np.concatenate(part) for part in zip(*scores, strict=True)))


@contextmanager
def _deferred_interrupt() -> Iterator[None]:
    """Processes started inside never see Ctrl-C, so only the parent answers it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(progress: Any, lifeline: Connection) -> None:
    global _progress
    _progress = progress
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Connection) -> None:
    lifeline.poll(None)
    os._exit(1)


def _run_batch(slot: int, numbers: list[int], rounds: int, seed: int) -> Scores:
    def advance(trials: float) -> None:
        _progress[slot] += trials

    return run_methods([draw_trial(number, seed) for number in numbers], rounds, advance)
