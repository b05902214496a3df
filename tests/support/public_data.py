"""Public trials that some tests read. They are not part of the project, so those tests skip where they are absent."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"

needs_public_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the public trial data is not beside the checkout")
