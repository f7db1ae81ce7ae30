"""Rejects a command whose output is one of its inputs, or another of its outputs."""

import argparse
import os
import stat
import sys
from collections.abc import Hashable
from typing import TextIO

type File = str | TextIO


def check_outputs(file: str, arguments: argparse.Namespace) -> None:
    """`file` is the command's main input. "-" is a standard stream in it, --dividends and -o."""
    flags = vars(arguments)
    dividends, output = flags["dividends"], flags["output"]
    inputs: dict[str, File | None] = {
        "the input": sys.stdin if file == "-" else file,
        "--dividends": sys.stdin if dividends == "-" else dividends,
        "--model": flags.get("model"),
    }
    outputs: dict[str, File | None] = {
        "-o": sys.stdout if output in (None, "-") else output,
        "--plot": flags.get("plot"),
        "--totals": sys.stdout if flags.get("totals") == "-" else flags.get("totals"),
    }
    if outputs["-o"] is outputs["--totals"] is sys.stdout:
        raise ValueError("standard output can hold the rows or the totals, but not both: give -o")
    descriptions: dict[Hashable, str] = {}
    for role, path in (inputs | outputs).items():
        if path is None or (identity := _identify_file(path)) is None:
            continue
        if isinstance(path, str):
            description = f"{role} {path}"
        else:
            description = "standard input" if role in inputs else "standard output"
        if role in outputs and identity in descriptions:
            raise ValueError(
                f"{description} is the same file as {descriptions[identity]}: "
                "write to a different file"
            )
        descriptions[identity] = description


def _identify_file(file: File) -> Hashable:
    """Returns a key that is equal for all paths and links to one file.

    Returns None for a terminal, device or socket, where a write overwrites nothing.
    """
    try:
        status = os.stat(file if isinstance(file, str) else file.fileno())
    except OSError:  # a file that does not exist yet, or a stream in memory
        return os.path.normcase(os.path.realpath(file)) if isinstance(file, str) else None
    holds_data = stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)
    return (status.st_dev, status.st_ino) if holds_data else None
