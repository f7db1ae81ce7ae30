"""Notes and progress messages on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# In seconds: the delay before the first progress message, and the interval between later ones. A
# log gets whole lines, so they are less frequent.
_TERMINAL_TIMING = (2.0, 0.5)
_LOG_TIMING = (10.0, 30.0)


def report_note(source: str, text: str, is_warning: bool = False) -> None:
    print(f"fdprice: {source}: {text}", file=sys.stderr)


class Progress:
    """Reports from a background thread, so that one long trade does not look like a hang."""

    def __init__(self) -> None:
        self.done = 0
        self.total: int | None = None
        """None while the file is being read."""
        self._start_time = time.monotonic()
        self._is_terminal = sys.stderr.isatty()
        self._width = 0
        self._lock = threading.RLock()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._report_periodically, daemon=True)

    def __enter__(self) -> Progress:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        self._erase_line()

    def _report_periodically(self) -> None:
        wait, interval = _TERMINAL_TIMING if self._is_terminal else _LOG_TIMING
        while not self._stopped.wait(wait):
            wait, line = interval, f"fdprice: {self._format_status()}"
            with self._lock:
                text = f"\r{line:{self._width}}" if self._is_terminal else f"{line}\n"
                print(text, end="", file=sys.stderr, flush=True)
                self._width = max(len(line), self._width) * self._is_terminal

    def _format_status(self) -> str:
        seconds = time.monotonic() - self._start_time
        if self.total is None:
            return f"reading, {seconds:.0f} s so far"
        return f"{self.done:,} of {self.total:,} done, {seconds:.0f} s so far"

    def _erase_line(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    @contextmanager
    def clear_line(self) -> Iterator[None]:
        """Clear the progress line while the block writes other output."""
        with self._lock:
            self._erase_line()
            yield

    def report_note(self, source: str, text: str, is_warning: bool = False) -> None:
        with self.clear_line():
            report_note(source, text)
