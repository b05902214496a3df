"""`trialflow verify`: is this run as it was written, and can it be made again?"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from ..audit.manifest import Manifest
from ..audit.store import Store
from ..audit.verification import verify
from .options import add_head
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder")
    parser.add_argument("--replay", action="store_true", help="also recompute it, with no cache, and compare")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for a copied folder: the OUT folder that holds its ledger and inputs"
    )
    add_head(parser)


def execute(arguments: argparse.Namespace) -> int:
    verdict = verify(arguments.run, arguments.out, arguments.head)
    manifest, problems = verdict.manifest, list(verdict.problems)
    if manifest:
        print(printable("\n".join(_about(manifest))), end="\n\n", flush=True)
    findings = []
    if manifest and not problems:
        findings.append(f"The manifest and its {len(manifest.outputs)} files are as they were written.")
        if verdict.reading is None:
            findings.append("The ledger was not at hand, so the manifest could be held only against its own hash.")
        else:
            entries = len(verdict.reading.entries)
            findings.append(f"The ledger holds this manifest, and is unbroken to its head, entry {entries}.")
            findings.append(f"Ledger head: {verdict.reading.head}")
        if arguments.replay:
            from ..flows.replay import replay

            replayed = replay(arguments.run, manifest, Store(arguments.out or arguments.run.resolve().parent.parent))
            findings += replayed.findings
            problems += replayed.problems
    elif arguments.replay:
        problems.append("It was not replayed.")
    print(printable("\n".join([*findings, *problems, "Verification FAILED." if problems else "Verified."])))
    return 1 if problems else 0


def _about(manifest: Manifest) -> Iterator[str]:
    yield f"Run      {manifest.run_id} of study {manifest.study}"
    cause = f"{manifest.trigger} {manifest.drop}".strip()
    yield f"Made     {manifest.started} by {manifest.user} ({cause})"
    if manifest.reason:
        yield f"Reason   {' '.join(manifest.reason.split())}"
    files = ((item.role, item.sha256, item.name) for item in (manifest.plan, *manifest.inputs))
    for role, sha256, name in dict.fromkeys(files):
        yield f"{role.capitalize():<8} {sha256}  {name}"
    yield f"Code     {manifest.source_sha256}  trialflow {manifest.version}"
