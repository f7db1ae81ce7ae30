"""Writes a file atomically. Every file that the package writes goes through `write_atomically`."""

import errno
import os
import re
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NoReturn

_STANDARD_DESCRIPTORS = frozendict({"/dev/stdout": 1, "/dev/stderr": 2})
_DESCRIPTOR_PATH = re.compile(r"/(?:dev|proc/self)/fd/(\d+)")
_TERMINATION_SIGNALS = tuple(x for x in signal.Signals if x.name in ("SIGTERM", "SIGHUP"))


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields a stream whose contents replace the file at `path` when the block succeeds.

    An exception, SIGTERM or SIGHUP leaves the old file unchanged and no temporary file. Symbolic
    links are followed, and the file keeps its mode and, where permitted, its owner and group.
    A pipe, a device or an open descriptor such as /dev/stdout is written directly.
    """
    path = os.fspath(path)
    try:
        status = os.stat(path)
    except FileNotFoundError:
        status = None
    if status and (descriptor := _parse_descriptor(path)) is not None:
        # Reopening by path would truncate a file that the shell opened with >>.
        with open(descriptor, "wb", closefd=False) as stream:
            yield stream
    elif status and not stat.S_ISREG(status.st_mode):
        with open(path, "wb") as stream:
            yield stream
    else:
        with _unwind_on_termination(), _replace_file(path, status) as stream:
            yield stream


def _parse_descriptor(path: str) -> int | None:
    path = os.path.abspath(path)
    match = _DESCRIPTOR_PATH.fullmatch(path)
    return int(match[1]) if match else _STANDARD_DESCRIPTORS.get(path)


@contextmanager
def _replace_file(path: str, status: os.stat_result | None) -> Iterator[BinaryIO]:
    """`status` describes the existing file, if there is one."""
    if status and not os.access(path, os.W_OK):  # a rename ignores the file's own permissions
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), path)
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".fdprice-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if status:
                _copy_permissions(status, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename == temporary:
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        with suppress(OSError):
            os.remove(temporary)


def _copy_permissions(status: os.stat_result, path: str) -> None:
    if hasattr(os, "chown"):  # Windows has none
        with suppress(OSError):  # any member may set the group, but only root the owner
            os.chown(path, -1, status.st_gid)
            os.chown(path, status.st_uid, -1)
    os.chmod(path, stat.S_IMODE(status.st_mode))


@contextmanager
def _unwind_on_termination() -> Iterator[None]:
    """Runs the block's `finally` clauses before a termination signal takes its default action.

    A signal that the program handles or ignores is unaffected. Does nothing outside the main
    thread, which alone can set a handler.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    signals = [
        x for x in _TERMINATION_SIGNALS if is_main_thread and signal.getsignal(x) == signal.SIG_DFL
    ]
    received: list[int] = []

    def raise_exit(number: int, _frame: object) -> NoReturn:
        received.append(number)
        raise SystemExit(128 + number)

    try:
        for number in signals:
            signal.signal(number, raise_exit)
        yield
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
