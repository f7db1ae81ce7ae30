"""Opens an input, detects its format, and decodes its text."""

import io
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

lazy from charset_normalizer import CharsetMatch, from_bytes
lazy from charset_normalizer.utils import identify_sig_or_bom

type Listener = Callable[[str, str, bool], None]
"""Takes a source's name, a note about it, and whether the note is a warning about the results."""

_SAMPLE_BYTES = 4096
# Short files cannot distinguish the single-byte code pages, so only Windows-1252 is a candidate.
_ENCODINGS = (
    *("utf_8", "cp1252"),
    *("utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"),
)
# Matches JSON in any of those, once its zero bytes are removed.
_JSON_START = re.compile(rb'[\s\xef\xbb\xbf\xfe\xff]*(?:\{\s*["}]|\[\s*[][{])')
_UNSUPPORTED_FORMATS = (
    (b"\xd0\xcf\x11\xe0", "an old or a password-protected Excel file: save it as xlsx or CSV"),
    (b"\x1f\x8b", "compressed: unpack it, or pipe it in through zcat"),
    (b"%PDF-", "a PDF file, not a table"),
)


class _PrefixedStream(io.RawIOBase):
    """Reads `prefix` and then `stream`, which restores bytes consumed from an unseekable stream."""

    def __init__(self, prefix: bytes, stream: IO[bytes]) -> None:
        self._prefix, self._stream = io.BytesIO(prefix), stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._prefix.read(len(buffer)) or self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class Source:
    """A file or standard input, to be read once. `kind` is "xlsx", "json" or "text"."""

    def __init__(
        self, name: str, stream: IO[bytes], encoding: str | None, listener: Listener
    ) -> None:
        head = stream.read(_SAMPLE_BYTES)
        if not isinstance(head, bytes):
            raise TypeError("file must be open in binary, with the mode 'rb'")
        for signature, description in _UNSUPPORTED_FORMATS:
            if head.startswith(signature):
                raise ValueError(f"it is {description}")
        self.name, self._listener = name, listener
        self.bytes = io.BufferedReader(_PrefixedStream(head, stream))
        self._reported_notes: set[str] = set()
        self._text: io.TextIOWrapper | None = None
        if encoding and not identify_sig_or_bom(head)[0]:
            self._text = io.TextIOWrapper(self.bytes, encoding, newline="")
        if head.startswith(b"PK\x03\x04"):
            self.kind = "xlsx"
        elif name.lower().endswith(".json") or _JSON_START.match(head.replace(b"\0", b"")):
            self.kind = "json"
        else:
            self.kind = "text"

    def report_note(self, text: str, is_warning: bool = False) -> None:
        """Pass `text` to the listener, unless it has already been reported."""
        if text not in self._reported_notes:
            self._reported_notes.add(text)
            self._listener(self.name, text, is_warning)

    def read(self, size: int) -> str:
        """Return up to `size` characters. The first block that is not ASCII sets the encoding."""
        if self._text is None:
            data = self.bytes.read(size)
            if data.isascii() and b"\0" not in data:
                return data.decode()
            self._text = self._open_text(data)
        try:
            return self._text.read(size)
        except UnicodeError:
            raise ValueError(f"it is not valid {self._text.encoding}: check --encoding") from None

    def _open_text(self, block: bytes) -> io.TextIOWrapper:
        """Detect the encoding of `block`, and return the text from its start onward."""
        data = block + self.bytes.read(_SAMPLE_BYTES)
        end = len(data)
        if self.bytes.peek():  # end the sample between two characters, in any of `_ENCODINGS`
            end -= end % 4
            while end > len(block) and not data[end - 4 : end].isascii():
                end -= 4
        matches = from_bytes(data[:end], cp_isolation=[*_ENCODINGS], threshold=math.inf)
        if not matches:
            raise ValueError("it is not in UTF-8, UTF-16, UTF-32 or Windows-1252: give --encoding")
        # The library's own ranking assumes prose, and misreads some short tables.
        match = max(matches, key=_compute_ascii_fraction)
        if match.encoding == "cp1252":
            self.report_note("not UTF-8, so read as Windows-1252 (or give --encoding)")
        encoding = "utf-8-sig" if match.encoding == "utf_8" else match.encoding
        stream = io.BufferedReader(_PrefixedStream(data, self.bytes))
        return io.TextIOWrapper(stream, encoding, newline="")


def _compute_ascii_fraction(match: CharsetMatch) -> float:
    text = str(match)
    return len(text.replace("\0", "").encode("ascii", "ignore")) / max(len(text), 1)


@contextmanager
def open_source(
    file: str | os.PathLike[str] | IO[bytes], encoding: str | None, listener: Listener
) -> Iterator[Source]:
    """Open `file`, where "-" is standard input. A ValueError in the block gets the file's name."""
    stream: IO[bytes]
    with ExitStack() as stack:
        if file == "-":
            name, stream = "standard input", sys.stdin.buffer
        elif isinstance(file, (str, os.PathLike)):
            name, stream = os.fspath(file), stack.enter_context(open(file, "rb"))
        elif hasattr(file, "read"):
            name, stream = str(getattr(file, "name", "the file")), file
        else:
            raise TypeError(f"file must be a path or an open file, but is {file!r}")
        try:
            yield Source(name, stream, encoding, listener)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
