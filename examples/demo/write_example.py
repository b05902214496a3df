"""Write reports/example and the README's picture, from a run of the simulated demo. It needs Poppler's pdftoppm."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

from trialflow.flows.run.launch import launch
from trialflow.flows.run.options import RunOptions

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "reports" / "example"

if __name__ == "__main__":
    # The example is published, so it names neither the account nor the machine that made it.
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch("trialflow.flows.run.admission.user_name", return_value="statistician"),
        patch("platform.platform", return_value="Linux"),
    ):
        run = launch(RunOptions(Path(__file__).with_name("plan.toml"), None, Path(scratch, "reports"))).folder
        shutil.rmtree(EXAMPLE, ignore_errors=True)
        shutil.copytree(run, EXAMPLE, copy_function=shutil.copyfile)
    top_of_page = ["-r", "110", "-x", "60", "-y", "75", "-W", "825", "-H", "740", "-singlefile", "-png"]
    subprocess.run(["pdftoppm", *top_of_page, EXAMPLE / "report.pdf", ROOT / "docs" / "report"], check=True)
