"""The typefaces. They come with matplotlib, so a report looks the same on a machine with no fonts of its own."""

from importlib.metadata import distribution
from pathlib import Path

SERIF, SANS = "STIXGeneral", "DejaVu Sans"
FILES = {
    (SERIF, "normal"): "STIXGeneral.ttf",
    (SERIF, "bold"): "STIXGeneralBol.ttf",
    (SANS, "normal"): "DejaVuSans.ttf",
    (SANS, "bold"): "DejaVuSans-Bold.ttf",
}


def font_path(family: str, weight: str) -> Path:
    # Found without importing matplotlib, which a run with cached figures never needs.
    return Path(str(distribution("matplotlib").locate_file(f"matplotlib/mpl-data/fonts/ttf/{FILES[family, weight]}")))
