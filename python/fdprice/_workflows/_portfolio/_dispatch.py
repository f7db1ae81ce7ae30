"""Prices batches in chunks, in this process or on an executor."""

import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Protocol

from fdprice._inputs._batch import Batch, Rows

type Outcome[T] = tuple[Rows, T | Exception]

# A local chunk starts at a size that fills the SIMD lanes, and grows to take `_CHUNK_SECONDS`:
# short enough to report progress, and long enough that the overhead per chunk is negligible.
_INITIAL_CHUNK_SIZE = 64
_CHUNK_SECONDS = 0.5
# The next trades may be far slower than the last, so a chunk grows by this factor at most.
_MAX_CHUNK_GROWTH = 8
# While no future completes, the executor is checked for closure at this interval.
_POLL_TIMEOUT_SECONDS = 0.5


class ChunkPricer[T](Protocol):
    """A picklable object that gives an outcome for every row of a chunk."""

    def price_batches(self, batches: list[Batch]) -> list[Outcome[T]]: ...


def run_locally[T](
    batches: Iterable[Batch], pricer: ChunkPricer[T], size: int | None
) -> Generator[Outcome[T]]:
    rows = size or _INITIAL_CHUNK_SIZE
    for chunk in _pack_chunks(batches, lambda: rows):  # noqa: B023
        start_time = time.perf_counter()
        outcomes = pricer.price_batches(chunk)
        seconds = max(time.perf_counter() - start_time, 1e-6)
        done = sum(map(len, chunk))
        rows = size or max(
            _INITIAL_CHUNK_SIZE, min(int(done * _CHUNK_SECONDS / seconds), _MAX_CHUNK_GROWTH * rows)
        )
        yield from outcomes


class _Chunk[T]:
    """The picklable unit of work that is submitted to an executor."""

    def __init__(self, batches: list[Batch], pricer: ChunkPricer[T]) -> None:
        self.batches = batches
        self.pricer = pricer

    def price_chunk(self) -> list[Outcome[T]]:
        return self.pricer.price_batches(self.batches)


def _pack_chunks(batches: Iterable[Batch], size: Callable[[], int]) -> Iterator[list[Batch]]:
    """Splits large batches and groups small ones, into chunks of at most `size()` trades."""
    packed: list[Batch] = []
    capacity = size()
    for batch in batches:
        start = 0
        while start < len(batch):
            piece = batch[start : start + capacity]
            packed.append(piece)
            start += len(piece)
            capacity -= len(piece)
            if not capacity:
                yield packed
                packed, capacity = [], size()
    if packed:
        yield packed


def _has_closed(executor: futures.Executor) -> bool:
    """A Dask client that closes may stop its event loop first, and never finish its futures."""
    return getattr(getattr(executor, "_client", None), "status", None) == "closed"


def run_on_executor[T](
    executor: futures.Executor, batches: Iterable[Batch], pricer: ChunkPricer[T], size: int
) -> Generator[Outcome[T]]:
    """Yields the outcomes of each chunk from its single future, so none is lost or duplicated.

    If a chunk fails as a whole, as when it cannot be pickled, its batches are resubmitted singly.
    """
    pending: dict[futures.Future[list[Outcome[T]]], list[Batch]] = {}
    # `as_completed` is never notified of a future that an executor's shutdown has cancelled.
    finished: queue.SimpleQueue[futures.Future[list[Outcome[T]]]] = queue.SimpleQueue()

    def submit_chunk(chunk: list[Batch]) -> None:
        try:
            future = executor.submit(_Chunk(chunk, pricer).price_chunk)
        except Exception as error:
            future = futures.Future()
            future.set_exception(error)
        pending[future] = chunk
        future.add_done_callback(finished.put)

    def wait_for_future() -> futures.Future[list[Outcome[T]]]:
        while True:
            try:
                return finished.get(timeout=_POLL_TIMEOUT_SECONDS)
            except queue.Empty:
                if _has_closed(executor):
                    for future in pending:
                        future.cancel()

    try:
        for chunk in _pack_chunks(batches, lambda: size):
            submit_chunk(chunk)
        while pending:
            future = wait_for_future()
            chunk = pending.pop(future)
            if future.cancelled():
                stopped = futures.CancelledError("the executor stopped before it priced this trade")
                yield from ((batch.rows, stopped) for batch in chunk)
                continue
            try:
                outcomes = future.result()
            except Exception as error:
                if len(chunk) > 1:
                    for batch in chunk:
                        submit_chunk([batch])
                    continue
                outcomes = [(chunk[0].rows, error)]
            yield from outcomes
    finally:
        for future in pending:
            future.cancel()
