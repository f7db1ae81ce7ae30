"""The command line."""

from fdprice._cli._main import main

__all__ = ["main"]
