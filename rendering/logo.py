"""The sponsor's logo."""

import io
from typing import TYPE_CHECKING

import numpy as np

from ..schemas.plan.tables import Plan
from ..schemas.refusal import Problem, Refusal
from .document import Image

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

_MOST_PIXELS = 50_000_000
_BOX_INCHES = (2.0, 0.55)
_DPI = 600


def planned_logo(plan: Plan, content: bytes | None) -> Image | None:
    return None if content is None else read_logo(plan.report.logo or "", content)


def read_logo(name: str, content: bytes) -> Image:
    """Redrawn as plain RGB: that leaves behind the file's metadata, and colour spaces that PDF/A would not allow."""
    from PIL import Image as Pillow
    from PIL import ImageFile, ImageOps

    # WeasyPrint turns this on for the whole process, and half a logo would then pass.
    tolerant, ImageFile.LOAD_TRUNCATED_IMAGES = ImageFile.LOAD_TRUNCATED_IMAGES, False
    try:
        with Pillow.open(io.BytesIO(content), formats=["PNG", "JPEG"]) as opened:
            if opened.width * opened.height > _MOST_PIXELS:
                raise Pillow.DecompressionBombError
            picture = _as_rgba(ImageOps.exif_transpose(opened))
    except Pillow.DecompressionBombError:
        huge = f'[report] logo "{name}" has over {_MOST_PIXELS:,} pixels.'
        raise Refusal(Problem(f"{huge} Save a smaller copy.")) from None
    except (OSError, SyntaxError, ValueError):
        damaged = f'[report] logo "{name}" is not a PNG or JPEG picture, or is damaged.'
        raise Refusal(Problem(f"{damaged} Save it as PNG, or remove the key.")) from None
    finally:
        ImageFile.LOAD_TRUNCATED_IMAGES = tolerant
    scale = min(_BOX_INCHES[0] / picture.width, _BOX_INCHES[1] / picture.height)
    width, height = picture.width * scale, picture.height * scale
    picture.thumbnail((_BOX_INCHES[0] * _DPI, _BOX_INCHES[1] * _DPI))
    sheet = Pillow.new("RGB", picture.size, "white")
    sheet.paste(picture, mask=picture)
    out = io.BytesIO()
    sheet.save(out, "PNG")
    return Image(width, height, png=out.getvalue())


def _as_rgba(picture: "Picture") -> "Picture":
    """Pillow's own conversion of 16-bit grey makes every shade above 255 white."""
    from PIL import Image as Pillow

    if picture.mode != "I;16":
        return picture.convert("RGBA")
    shades = np.asarray(picture)
    grey = Pillow.fromarray((shades >> 8).astype(np.uint8))
    if "transparency" in picture.info:
        grey.putalpha(Pillow.fromarray(shades != picture.info["transparency"]))
    return grey.convert("RGBA")
