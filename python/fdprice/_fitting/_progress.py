"""Reports the rounds of a fit, whose number is not known in advance."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

from fdprice._workflows._portfolio._progress import ProgressCallback, open_progress

type Progress = bool | ProgressCallback | None


@contextlib.contextmanager
def open_round_counter(progress: Progress, max_rounds: int) -> Iterator[Callable[[], object]]:
    """Yield the function to call after each round. The count jumps to `max_rounds` at the end."""
    with open_progress(progress, max_rounds, "fitted", " rounds") as report:
        rounds = itertools.count(1)
        yield lambda: report(min(next(rounds), max_rounds - 1), max_rounds)
        report(max_rounds, max_rounds)
