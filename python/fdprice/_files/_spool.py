"""Stores pages on disk between the two passes over an input, so that memory use is bounded."""

import pickle
import tempfile
from collections.abc import Iterator


class Spool[T]:
    """An anonymous temporary file of pickled pages. It unpickles only what it wrote itself."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._page_count = 0

    def __enter__(self) -> Spool[T]:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add_page(self, page: T) -> None:
        pickle.dump(page, self._file, pickle.HIGHEST_PROTOCOL)
        self._page_count += 1

    def __iter__(self) -> Iterator[T]:
        self._file.seek(0)
        for _ in range(self._page_count):
            yield pickle.load(self._file)
