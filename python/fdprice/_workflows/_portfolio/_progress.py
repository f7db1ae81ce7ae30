"""Reports the progress of `price_many` or of a fit, to a callback or as a bar on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator

lazy from tqdm import tqdm

type ProgressCallback = Callable[[int, int], object]
"""Takes the number of trades that are done, and their total."""

# With `progress=None`, a run shorter than this shows no bar.
_DELAY_SECONDS = 2.0


def is_interactive() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


@contextlib.contextmanager
def open_progress(
    progress: bool | ProgressCallback | None,
    total: int,
    description: str = "priced",
    unit: str = " trades",
) -> Iterator[ProgressCallback]:
    """Yields the callback for a `progress` argument, and closes any bar on exit."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and is_interactive()):
        delay = 0 if progress else _DELAY_SECONDS
        with tqdm(desc=description, total=total, unit=unit, delay=delay) as bar:
            yield lambda done, _: bar.update(done - bar.n)
    else:
        yield lambda *_: None
