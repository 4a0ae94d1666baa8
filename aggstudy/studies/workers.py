"""Where parts are computed: in threads, in processes, or on a Dask cluster."""

import hashlib
import itertools
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import dask.base
import dask.multiprocessing
import dask.threaded
from dask.system import CPU_COUNT

from aggstudy import __version__
from aggstudy.datasets import FOLDER
from aggstudy.errors import AggstudyError, InputError
from aggstudy.kernels.compiled import Floats
from aggstudy.studies.code import Code
from aggstudy.studies.design import Design, design_of
from aggstudy.studies.parts import Part, Source, compute

Store = Callable[[Part, Floats], Source]
Finished = Callable[[Source], None]
Note = Callable[[str], None]
# Computes the parts of a study, stores each, and reports it as finished.
Workers = Callable[[Design, Sequence[Part], Store, Finished], None]

WAVE = 512  # parts to a graph, which therefore stays small
CONNECT_SECONDS = 10
# Threads share Python's lock between kernel calls, which limits them to about this many. With
# more, or with the user's own Python, processes take over if that saves their start-up.
MOST_THREADS, LONG_SECONDS = 4, 10.0

_NO_NUMBERS = {"analysis", "cli", "io", "plot.py", "views"}


@contextmanager
def workers(count: int | None, scheduler: str | None, note: Note) -> Iterator[Workers]:
    """The cluster at `scheduler`, else that of the active client, else this machine."""
    if scheduler is not None:
        if count is not None:
            raise InputError("a cluster has its own workers: give workers or scheduler, not both")
        with _connect(scheduler) as client:
            yield partial(_on_cluster, client, note)
    elif count is None and (client := active_client()) is not None:
        yield partial(_on_cluster, client, note)
    else:
        yield partial(_locally, count, note)


def _locally(
    count: int | None,
    note: Note,
    design: Design,
    parts: Sequence[Part],
    store: Store,
    finished: Finished,
) -> None:
    chosen = None if count else dask.base.get_scheduler()
    get = partial(chosen or dask.threaded.get, num_workers=count)
    task: Callable[[Part], Floats] = partial(compute, design)
    count = count or dask.config.get("num_workers", None) or CPU_COUNT
    if chosen is dask.multiprocessing.get:
        task = _Job.of(design)
    elif chosen is None and count > (1 if design.code else MOST_THREADS):
        # The first parts fill the cache of kernels, and the next show how long the rest will take.
        _in_waves(get, task, parts[:count], store, finished)
        timed, parts, start = parts[count : 2 * count], parts[2 * count :], time.perf_counter()
        _in_waves(get, task, timed, store, finished)
        rest = (time.perf_counter() - start) * sum(part.cost for part in parts)
        if rest > LONG_SECONDS * sum(part.cost for part in timed):
            with _processes(count) as pool:
                if job := _sent(design, pool):
                    note(f"Going on in {count} processes.")
                    options = {"pool": pool, "chunksize": 1, "optimize_graph": False}
                    get = partial(dask.multiprocessing.get, **options)
                    return _in_waves(get, job, parts, store, finished)
    _in_waves(get, task, parts, store, finished)


def _in_waves(
    get: Callable[..., Any],
    task: Callable[[Part], Floats],
    parts: Sequence[Part],
    store: Store,
    finished: Finished,
) -> None:
    def after(_key: Any, source: Source, *_rest: Any) -> None:
        finished(source)

    for low in range(0, len(parts), WAVE):
        wave = enumerate(parts[low : low + WAVE])
        graph = {f"part-{k:04}": (partial(_stored, task, part, store),) for k, part in wave}
        get(graph, list(graph), callbacks=[(None, None, None, after, None)])


def _stored(task: Callable[[Part], Floats], part: Part, store: Store) -> Source:
    return store(part, task(part))


@contextmanager
def _processes(count: int) -> Iterator[Any]:
    """loky's processes do not run the caller's script again, so it needs no main guard."""
    import loky

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # After a kill, the workers find themselves idle and leave.
    pool = loky.ProcessPoolExecutor(count, timeout=20, env=one_thread)
    try:
        yield pool
    except loky.BrokenProcessPool as error:
        raise AggstudyError(
            "a worker process died, perhaps for lack of memory: run the same command with fewer "
            "--workers to go on from the finished parts"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


@dataclass(frozen=True)
class _Job:
    """A study as it travels to another process, which must compute as this one would."""

    study: str
    code: bytes
    installation: tuple[str, ...]

    @classmethod
    def of(cls, design: Design) -> "_Job":
        return cls(
            design.settings.to_json(), design.code.packed(), _installation(bool(design.code))
        )

    def __call__(self, part: Part) -> Floats:
        for own, wanted in zip(_installation(True), self.installation, strict=False):
            if own != wanted:
                raise InputError(
                    f"a worker has {own} and the client {wanted}, so their numbers may differ: "
                    "install the same on every machine, and start the workers again"
                )
        return compute(self.design(), part)

    def design(self) -> Design:
        return design_of(self.study, Code.unpacked(self.code))

    def arrives(self) -> None:
        """Raise if this process cannot build the study."""
        self.design()


def _sent(design: Design, pool: Any) -> _Job | None:
    """The job, if the processes can take it. Code that cannot travel still runs in threads."""
    try:
        job = _Job.of(design)
        pool.submit(job.arrives).result()
    except Exception:
        return None
    return job


@cache
def _installation(own_code: bool) -> tuple[str, ...]:
    """What decides the numbers: the package's source and tables, and what own code runs on."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    files = [f for f in root.rglob("*.py") if f.relative_to(root).parts[0] not in _NO_NUMBERS]
    files = [file for file in files if FOLDER not in file.parents]
    for file in [*sorted(files, key=Path.as_posix), *sorted(FOLDER.glob("laws/*.csv"))]:
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    libraries = [f"{name} {metadata.version(name)}" for name in ("numpy", "scipy")]
    python = "Python {}.{}".format(*sys.version_info)
    own = f"aggstudy {__version__} (source {digest.hexdigest()[:12]})"
    return (own, python, *libraries) if own_code else (own,)


def _on_cluster(
    client: Any, note: Note, design: Design, parts: Sequence[Part], store: Store, finished: Finished
) -> None:
    """Workers send their records back, so they need no file system in common with this process."""
    import distributed

    if not client.nthreads():
        note("The cluster has no workers yet. Waiting for one.")
    queue, job = iter(parts), _Job.of(design)
    pending: dict[Any, Part] = {}
    running = distributed.as_completed(loop=client.loop)
    try:
        while True:
            room = max(3 * sum(client.nthreads().values()), 8) - len(pending)
            for part in itertools.islice(queue, max(room, 0)):
                future = client.submit(job, part, pure=False, retries=2)
                pending[future] = part
                running.add(future)
            if not pending:
                return
            for future in running.next_batch():
                finished(store(pending.pop(future), future.result()))
                future.release()
    except AggstudyError:
        raise
    except Exception as error:
        raise AggstudyError(
            f"the cluster failed ({type(error).__name__}: {error}). Check that it runs, and that "
            f"its scheduler and all its workers have this aggstudy {__version__} installed, and "
            "the libraries that your code uses; then run the same command to go on"
        ) from error


def active_client() -> Any:
    """The Dask client that computes by default, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask distributed: install aggstudy with its extra [cluster]"
        ) from None
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): check the address, such as "
            "tcp://HOST:8786, and that the scheduler runs"
        ) from None
