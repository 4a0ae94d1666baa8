"""Where parts are computed: on this machine, or on a Dask cluster. The graph stays small."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.base
import dask.threaded

from aggstudy import __version__
from aggstudy.errors import AggstudyError, InputError
from aggstudy.kernels.compiled import Floats
from aggstudy.studies.parts import Part, Source, compute

Store = Callable[[Part, Floats], Source]
Finished = Callable[[Source], None]
# Computes the parts of a study, stores each, and reports it as finished.
Engine = Callable[[str, Iterable[Part], Store, Finished], None]

WAVE = 512
CONNECT_SECONDS = 10


@contextmanager
def engine(
    workers: int | None, scheduler: str | None, note: Callable[[str], None]
) -> Iterator[Engine]:
    """The cluster at `scheduler`, else that of the active client, else local threads."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("a cluster has its own workers: give workers or scheduler, not both")
        with _connect(scheduler) as client:
            yield partial(_on_cluster, client, note)
    elif workers is None and (client := _active_client()) is not None:
        yield partial(_on_cluster, client, note)
    else:
        yield partial(_locally, workers)


def _locally(
    workers: int | None, study: str, parts: Iterable[Part], store: Store, finished: Finished
) -> None:
    get = dask.threaded.get if workers else dask.base.get_scheduler() or dask.threaded.get

    def after(_key: Any, source: Source, *_rest: Any) -> None:
        finished(source)

    queue = iter(parts)
    while wave := list(itertools.islice(queue, WAVE)):
        graph = {
            f"part-{k:04}": (partial(_stored, study, part, store),) for k, part in enumerate(wave)
        }
        get(graph, list(graph), num_workers=workers, callbacks=[(None, None, None, after, None)])


def _stored(study: str, part: Part, store: Store) -> Source:
    return store(part, compute(study, part))


def _on_cluster(
    client: Any,
    note: Callable[[str], None],
    study: str,
    parts: Iterable[Part],
    store: Store,
    finished: Finished,
) -> None:
    """Workers send their records back, so they need no file system in common with this process."""
    import distributed

    if not client.nthreads():
        note("The cluster has no workers yet. Waiting for one.")
    queue = iter(parts)
    pending: dict[Any, Part] = {}
    running = distributed.as_completed(loop=client.loop)
    try:
        while True:
            room = max(3 * sum(client.nthreads().values()), 8) - len(pending)
            for part in itertools.islice(queue, max(room, 0)):
                future = client.submit(compute, study, part, __version__, pure=False, retries=2)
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
            f"the cluster failed ({type(error).__name__}: {error}). Check that it runs and that "
            "its workers have aggstudy installed, then run the same command to go on"
        ) from error


def _active_client() -> Any:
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
