"""Writes release-NAME/: what a user would have stored with this release. The trials are simulated.

KINDS is a locked and signed run of every-kind/plan.toml. LOOKS is the trial of examples/looks between its second and
third looks, and last-look.csv is what this release then makes of the third. Only the user's and the platform's names
are replaced.

Run it once for each release, with that release installed: python tests/audit/make_release_sample.py NAME
"""

import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

HERE = Path(__file__).resolve().parent
SAMPLE = HERE / f"release-{sys.argv[1]}"

with (
    tempfile.TemporaryDirectory() as scratch,
    chdir(scratch),
    patch("trialflow.audit.attempts.user_name", return_value="statistician"),
    patch("platform.platform", return_value="Linux"),
):
    # Imported here, so that the flows take the replaced `user_name`.
    from trialflow.cli.main import main

    def trialflow(*words):
        assert main([str(word) for word in words]) == 0

    shutil.copytree(HERE / "every-kind", "kinds")
    shutil.copytree(HERE.parents[1] / "examples/looks", "looks")
    with Path("looks/plan.toml").open("a") as plan:
        plan.write('\n[report]\nformats = ["html"]\n')
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", "key"], check=True)

    trialflow("lock", "kinds/plan.toml", "--out", "reports", "--key", "key")
    trialflow("run", "kinds/plan.toml", "--out", "reports", "--reason", "Final cut of the simulated data")
    trialflow("sign", *Path("reports").glob("KINDS/2*"), "--key", "key", "--meaning", "Approved")
    trialflow("lock", "looks/plan.toml", "--out", "reports")
    for cut in ("march", "june"):
        trialflow("run", "looks/plan.toml", "--out", "reports", "--data", f"looks/{cut}.csv")

    # The cache, the locks and Prefect's database are no part of the record. The tests need the store in git.
    skipped = shutil.ignore_patterns("cache", "prefect", "locks", ".gitignore")
    shutil.copytree("reports", SAMPLE, copy_function=shutil.copyfile, ignore=skipped)
    (SAMPLE / ".gitattributes").write_text("* -text\n")
    (SAMPLE / "allowed_signers").write_text(f"statistician@example.org {Path('key.pub').read_text().strip()}\n")

    trialflow("run", "looks/plan.toml", "--out", "reports", "--data", "looks/september.csv", "--final")
    shutil.copyfile(max(Path("reports").glob("LOOKS/2*")) / "looks.csv", SAMPLE / "last-look.csv")
