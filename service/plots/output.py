"""What `--plot` writes, by the file's ending."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from service.errors import InvalidError
from service.plots.plotted import Plotted
from service.plots.report import as_html


def check_plot_path(path: Path) -> None:
    """Call this before the long work, so that a slip of the pen does not waste it."""
    if path.suffix.lower() not in (".html", ".htm", ".png"):
        raise InvalidError(f"--plot cannot write {path.name!r}: end the name with .html or .png")
    if not path.parent.is_dir():
        raise InvalidError(f"--plot cannot write in {str(path.parent)!r}: make that folder first")
    if path.suffix.lower() == ".png" and find_spec("matplotlib") is None:
        raise InvalidError(
            'a PNG needs the plot extra: run pip install ".[plot]" in Offbeat\'s folder, '
            "or end the name with .html"
        )


def write_plot(path: Path, series: Sequence[Plotted]) -> None:
    if path.suffix.lower() == ".png":
        from service.plots.image import as_png

        content = as_png(series)
    else:
        content = as_html(series).encode()
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InvalidError(f"--plot cannot write {str(path)!r}: {error.strerror}") from None
