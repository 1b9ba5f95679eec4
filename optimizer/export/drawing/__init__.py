"""Pictures of a front and of a plan on its network. Importing this package alone loads no plotting library."""

from pathlib import Path

from optimizer.export.output import check_writable
from topologies import BadInput


def check_picture_file(path: Path) -> None:
    """Raise BadInput unless a picture can be written there."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise BadInput(f"cannot tell the picture format of {path}; end its name with .png, .svg or .pdf")
    check_writable(path)
