"""Running the tasks of one call, on threads or through joblib."""

import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from functools import cached_property, partial
from typing import Any, TypeVar

import joblib
from tqdm import tqdm

from gmrf import _cluster, _simd
from gmrf._blas import limit_this_thread, one_blas_thread
from gmrf._checks import check_count, check_flag
from gmrf._memory import check_room

Task = TypeVar("Task")
Result = TypeVar("Result")


class Idle(list[Result]):
    """Work spaces that no thread is using. They are not worth sending to another process."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Idle, ()

    def take(self) -> Result | None:
        try:
            return self.pop()
        except IndexError:  # another thread may have been quicker than a test for emptiness
            return None


class Tasks:
    """The threads, memory and progress bar of one call. As a context, it shows the bar.

    With `keep_on_interrupt`, Ctrl-C ends a run early but does not lose its draws.
    """

    def __init__(
        self, n_jobs: int | None, progress: bool | None, *, keep_on_interrupt: bool = False
    ) -> None:
        if n_jobs is not None and check_count(n_jobs, "n_jobs", -(2**16)) == 0:
            raise ValueError("n_jobs cannot be 0. Give a number of threads, or -1 for every core.")
        self._n_jobs = -1 if n_jobs is None else n_jobs
        self.progress = progress if progress is None else check_flag(progress, "progress")
        self.keep_on_interrupt = keep_on_interrupt
        self.interrupted = False  # during `finish`
        self.reserved = 0.0  # bytes
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._bar: Any = None
        self._watchers: list[Callable[[], None]] = []

    def nested(self, builds: tuple[str, ...] | None = None) -> "Tasks":
        """For the work inside one of these tasks: quiet, on one thread, and stopped with them."""
        inner = Tasks(1, False)
        inner.builds = builds or _simd.AVAILABLE
        inner.watch(self.check)
        return inner

    @property
    def threads(self) -> int:
        return self._n_jobs if self._n_jobs > 0 else max(joblib.cpu_count() + 1 + self._n_jobs, 1)

    @property
    def is_remote(self) -> bool:
        """Whether the user chose a joblib back end of processes, such as a Dask cluster."""
        return self._n_jobs != 1 and not getattr(_cluster.backend(), "supports_sharedmem", False)

    @cached_property
    def builds(self) -> tuple[str, ...]:
        """Those that a kernel may have, wherever it will run."""
        return _cluster.common_builds() if self.is_remote else _simd.AVAILABLE

    def __enter__(self) -> "Tasks":
        if self.progress is not False:
            delay = 0 if self.progress else 2
            bar = tqdm(desc="Warming up", unit=" sweeps", delay=delay, smoothing=0.05)
            self._bar = None if bar.disable else bar  # by TQDM_DISABLE
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def reserve(self, needed: float, what: str, way_out: str) -> None:
        """Count these bytes, or refuse them before they are allocated."""
        check_room(self.reserved + needed, what, way_out)
        self.reserved += needed

    def release_to(self, reserved: float) -> None:
        """What was reserved since the count stood there has been freed."""
        self.reserved = reserved

    def finish(self, step: Callable[[], Result]) -> Result:
        """A last step, once the draws exist. After one Ctrl-C, it is taken again."""
        try:
            return step()
        except KeyboardInterrupt:
            if not self.keep_on_interrupt:
                raise
        self.interrupted = True
        return step()

    def expect(self, sweeps: int, task: str = "Sampling", unit: str = " sweeps") -> None:
        """Tell the bar that warm-up is over and how much remains."""
        if self._bar is not None:
            if unit != self._bar.unit:
                self._bar.n = self._bar.last_print_n = 0
            self._bar.total, self._bar.unit = self._bar.n + sweeps, unit
            self._bar.set_description(task, refresh=False)

    def say(self, message: str) -> None:
        """Above the bar, wherever one would show."""
        if self._bar is not None:
            tqdm.write(message, file=sys.stderr)

    def report(self, sweeps: int) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(sweeps)

    def check(self) -> None:
        """Called by workers now and then: raises once they must stop."""
        if self._stopped.is_set():
            raise CancelledError
        for watcher in self._watchers:
            watcher()

    def watch(self, watcher: Callable[[], None]) -> None:
        """Make it a part of `check`."""
        self._watchers.append(watcher)

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], most: int | None = None
    ) -> list[Result]:
        """Run the tasks on threads, at `most` so many at once. Ctrl-C, or an error in one, stops
        them all."""
        threads = min(self.threads, len(tasks), most or len(tasks)) if len(tasks) > 1 else 1
        if threads == 1:
            return [function(task) for task in tasks]
        # Not joblib.Parallel: it polls every 10 ms, and a fit synchronizes several times.
        with one_blas_thread(), ThreadPoolExecutor(threads, initializer=limit_this_thread) as pool:
            try:
                futures = [pool.submit(function, task) for task in tasks]
                pending = set(futures)
                while pending:
                    done, pending = wait(pending, timeout=0.1)
                    for future in done:
                        future.result()
            except BaseException:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)
                raise
        return [future.result() for future in futures]

    def map_remote(
        self,
        function: Callable[[Task, "Tasks"], Result],
        tasks: Sequence[Task],
        steps: int,
        most: int | None = None,
    ) -> list[Result]:
        """As `map`, for tasks that share nothing and so may run in other processes. Each reports
        `steps` to the Tasks that it gets. One whose worker lacks its build is run here."""
        if not self.is_remote:
            with one_blas_thread():
                return self.map(lambda task: function(task, self), tasks, most)
        results = self._send(function, tasks, steps)
        refused = [k for k, result in enumerate(results) if isinstance(result, _simd.MissingBuild)]
        with one_blas_thread():
            redone = self.map(lambda k: function(tasks[k], self), refused, most)
        for k, result in zip(refused, redone, strict=True):
            results[k] = result
        return results

    def _send(
        self, function: Callable[[Task, "Tasks"], Result], tasks: Sequence[Task], steps: int
    ) -> list[Any]:
        """Each task's result, or the `MissingBuild` of a worker that could not run it."""
        job = uuid.uuid4().hex
        # joblib would hand large arguments to one Dask worker, and they would die with it.
        calls = (joblib.delayed(partial(_elsewhere, job, function, task))() for task in tasks)
        gradual = _cluster.backend().supports_return_generator
        options = {"return_as": "generator" if gradual else "list", "batch_size": 1}
        if not gradual:  # multiprocessing, whose plain pickle takes no closure either
            calls = ((joblib.wrap_non_picklable_objects(call), *rest) for call, *rest in calls)
        results = []
        try:
            for result in joblib.Parallel(self._n_jobs, **options)(calls):
                results.append(result)
                if not isinstance(result, _simd.MissingBuild):
                    self.report(steps)
        except BaseException:
            _cluster.cancel(job)
            raise
        return results


def can_be_sent(*values: Any) -> bool:
    """To another process. A user's function may hold a lock or an open file."""
    try:
        pickle.dumps(joblib.wrap_non_picklable_objects(values))
    except (pickle.PicklingError, TypeError, ValueError, AttributeError, NotImplementedError):
        return False
    return True


def _elsewhere(
    job: str, function: Callable[[Task, Tasks], Result], task: Task
) -> Result | _simd.MissingBuild:
    worker = Tasks(1, False)
    worker.watch(partial(_cluster.check, job))
    worker.check()
    try:
        with one_blas_thread():
            return function(task, worker)
    except _simd.MissingBuild as refusal:
        return refusal
