"""Runs the command line in this process."""

import contextlib
import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

from fdprice._cli import main

# Removed from the captured stderr, since only a slow run prints it.
PROGRESS_LINE = re.compile(r"^fdprice: .* s so far\n", re.MULTILINE)

HEADER = "kind,spot,strike,expiry,rate,vol"
ROW = "put,100,100,1,0.03,0.15"


class CommandResult(NamedTuple):
    status: int
    stdout: str
    stderr: str

    def get_column(self, name):
        return [row[name] for row in csv.DictReader(io.StringIO(self.stdout, newline=""))]

    def parse_numbers(self, name="value"):
        return [float(cell) if cell else None for cell in self.get_column(name)]


def run_command(directory, contents, *flags, command="price"):
    """`contents` are the text or the bytes of the input, or a path to it."""
    path = contents
    if not isinstance(contents, Path):
        path = directory / "book"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    out, err = io.StringIO(newline=""), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([command, str(path), *map(str, flags)])
    return CommandResult(status, out.getvalue(), PROGRESS_LINE.sub("", err.getvalue()))
