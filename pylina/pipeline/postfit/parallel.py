"""Run independent tasks on joblib, in order, with a progress bar."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from pylina.base.errors import PylinaError, whole_number
from pylina.base.progress import is_wanted
from pylina.base.threads import single_threaded

Task = TypeVar("Task")
Result = TypeVar("Result")
_CALLS_PER_WORKER = 4


def run(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: Any,
    progress: bool | None,
    label: str,
    chunk: int = 1,
) -> list[Result]:
    """`n_jobs=None` leaves the choice to `joblib.parallel_config`, which is how Dask takes over.

    Tasks go out `chunk` at a time, because `work` carries the data with it.
    """
    import joblib
    from tqdm import tqdm

    if n_jobs is not None and (n_jobs := whole_number("n_jobs", n_jobs, -1)) == 0:
        raise PylinaError("n_jobs must be the number of workers, or -1 for one per core; not 0.")
    calls = [joblib.delayed(_run_chunk)(work, tasks[k : k + chunk]) for k in range(0, len(tasks), chunk)]
    results: list[Result] = []
    with tqdm(total=len(tasks), desc=label, disable=not is_wanted(progress), leave=False) as bar:
        for done in _finished(calls, n_jobs):
            results += done
            bar.update(len(done))
    return results


def _finished(calls: list[Any], n_jobs: int | None) -> Iterator[Any]:
    """The results of joblib's delayed calls, in order and as they come."""
    import joblib

    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        with _ignoring_interrupts():
            running = joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        yield from running
        return
    # A backend such as "multiprocessing" gives all its results at once, so the bar moves with rounds of calls.
    with ExitStack() as stack:
        with _ignoring_interrupts():
            pool = stack.enter_context(joblib.Parallel(n_jobs=n_jobs))
        per_round = _CALLS_PER_WORKER * joblib.effective_n_jobs(n_jobs)
        for k in range(0, len(calls), per_round):
            yield from pool(calls[k : k + per_round])


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Workers that start in here leave Ctrl-C to this process, and so print no tracebacks of their own."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _run_chunk(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    with single_threaded():
        return [work(task) for task in tasks]
