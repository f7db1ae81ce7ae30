"""Creates and saves the figure of a command's `--plot`."""

from pathlib import Path
from typing import Any

from fdprice._files._atomic import write_atomically
from fdprice._results._extras import import_extra


def create_figure(size: tuple[float, float]) -> Any:
    """Create a figure of `size` inches that needs no display."""
    try:
        return import_extra("matplotlib.figure", "plot").Figure(size, layout="constrained")
    except ImportError as missing:
        raise ValueError(f"--plot: {missing}") from None


def save_figure(figure: Any, path: str) -> None:
    with write_atomically(path) as image:
        figure.savefig(image, format=Path(path).suffix[1:] or "png", dpi=110)
