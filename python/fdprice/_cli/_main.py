"""Parses the command line, runs a command, and converts exceptions to an exit status."""

import argparse
import os
import sys
from collections.abc import Sequence

import fdprice
from fdprice._cli import _commands, _reproduce, _scenarios, _smile

# Each adds a command, and sets `run` to a function from the parsed arguments to an exit status.
_COMMANDS = (
    _commands.add_price,
    _commands.add_implied_vol,
    _scenarios.add_scenarios,
    _smile.add_smile,
    _reproduce.add_reproduce,
)

_INVALID_INPUT = 2
# What a shell reports for SIGINT and for SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="fdprice", description=fdprice.__doc__)
    parser.add_argument("--version", action="version", version=f"fdprice {fdprice.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in _COMMANDS:
        add(commands)
    parsed = parser.parse_args(arguments)
    try:
        return int(parsed.run(parsed))
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return _PIPE_CLOSED
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, TypeError) as error:
        message = str(error)
    print(f"fdprice: {message}", file=sys.stderr)
    return _INVALID_INPUT
