"""A logo shows as its maker saw it, however it was saved."""

import io

import numpy as np
import pytest
from PIL import ExifTags, Image

from trialflow.rendering.logo import read_logo

WHITE, GREY = (255, 255, 255), (64, 64, 64)


def halves(left, right, dtype=np.uint8):
    return Image.fromarray(np.array([[left] * 32 + [right] * 32] * 16, dtype))


def printed(picture, kind="PNG", **options):
    saved = io.BytesIO()
    picture.save(saved, kind, **options)
    return Image.open(io.BytesIO(read_logo("logo", saved.getvalue()).png))


# Each is dark grey on the left, and white or transparent on the right.
SAVED = {
    "grey": (halves(64, 255), {}),
    "16-bit grey": (halves(64 * 257, 65535, np.uint16), {}),
    "16-bit grey with a transparent shade": (halves(64 * 257, 300, np.uint16), {"transparency": 300}),
    "grey with alpha": (halves((64, 255), (0, 0)), {}),
    "palette with transparency": (halves(64, 0).convert("P"), {"transparency": 0}),
    "colour with a transparent one": (halves(GREY, (255, 0, 255)), {"transparency": (255, 0, 255)}),
    "CMYK": (halves(GREY, WHITE).convert("CMYK"), {"kind": "JPEG"}),
}


@pytest.mark.parametrize("mode", SAVED)
def test_a_logo_keeps_its_shades_in_any_mode(mode):
    picture, options = SAVED[mode]
    logo = printed(picture, **options)
    assert logo.getpixel((8, 8)) == pytest.approx(GREY, abs=2)
    assert logo.getpixel((56, 8)) == pytest.approx(WHITE, abs=2)


@pytest.mark.parametrize("mode", ["16-bit grey", "CMYK"])
def test_a_logo_is_turned_as_its_camera_says(mode):
    picture, options = SAVED[mode]
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6  # a quarter turn clockwise, which brings the left to the top
    logo = printed(picture, exif=exif, **options)
    assert logo.size == (16, 64)
    assert logo.getpixel((8, 8)) == pytest.approx(GREY, abs=2)
