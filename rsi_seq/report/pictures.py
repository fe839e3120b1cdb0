"""Write a plot to a file."""

from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.atomic import StrPath, replacing
from rsi_seq.language import tr

_SUFFIXES = (".png", ".svg", ".pdf")


def save_picture(picture: Figure | Axes, path: StrPath) -> None:
    """Write a .png, .svg or .pdf, by the extension of `path`, and close the figure."""
    figure = picture.figure.figure
    suffix = Path(path).suffix.lower()
    try:
        if suffix not in _SUFFIXES:
            raise RsiError(
                tr(
                    "Cannot tell the format of '{path}'. End its name in {suffixes}.",
                    path=path,
                    suffixes=listing(_SUFFIXES),
                )
            )
        with replacing(path) as draft:
            figure.savefig(draft, format=suffix[1:], dpi=130)
    finally:
        plt.close(figure)
