"""`trialflow verify`: is this run as it was written, and can it be made again?"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from ..audit import manifest as manifests
from ..audit.ledger import LedgerContents, Lock, Signature
from ..audit.manifest import Manifest
from ..audit.signatures import CheckedSignature, broken, check_signatures, refuse_unless_file, signed_entries
from ..audit.store import Store
from ..audit.verification import (
    SIMULATION_NAME,
    ledger_of,
    litter_in,
    unchecked_end,
    verify,
    verify_data,
    verify_simulation,
)
from ..schemas.refusal import Refusal
from .options import add_head, add_run
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_run(parser, "the folder of a run or a simulation")
    parser.add_argument(
        "--replay", action="store_true", help="also recompute and render it, with no cache, and compare"
    )
    parser.add_argument(
        "--signers", type=Path, metavar="FILE", help="require a signature from this OpenSSH list of allowed signers"
    )
    parser.add_argument(
        "--revoked", type=Path, metavar="FILE", help="with --signers: public keys whose signatures no longer count"
    )
    parser.add_argument(
        "--data", type=Path, metavar="PATH", help="check that this file, or this folder's files, were those analysed"
    )
    add_head(parser)


def execute(arguments: argparse.Namespace) -> int:
    if (arguments.run / SIMULATION_NAME).exists() and not (arguments.run / manifests.NAME).exists():
        return _simulation(arguments)
    if arguments.signers:
        refuse_unless_file(arguments.signers, "--signers")
    if arguments.revoked and not arguments.signers:
        raise Refusal("--revoked takes keys out of the allowed signers. Name those with --signers.")
    if arguments.revoked:
        refuse_unless_file(arguments.revoked, "--revoked")
    if arguments.data and not (arguments.data.is_file() or arguments.data.is_dir()):
        raise Refusal(f"--data: there is no file or folder {arguments.data}. Name the data that was analysed.")
    verdict = verify(arguments.run, arguments.out, arguments.head)
    manifest = verdict.manifest
    problems = list(verdict.problems)
    if manifest:
        print(printable("\n".join(_about(manifest))), end="\n\n", flush=True)
    findings = []
    if manifest and not problems:
        findings.append(f"The manifest and its {len(manifest.outputs)} files are as they were written.")
        findings += _ignored(arguments.run)
        if verdict.contents is None:
            findings.append("The ledger was not at hand, so the manifest could be held only against its own hash.")
        else:
            entries = len(verdict.contents.entries)
            findings.append(f"The ledger holds this manifest, and is unbroken to its head, entry {entries}.")
            findings += unchecked_end(ledger_of(arguments.run, manifest, arguments.out))
            findings.append(f"Ledger head: {verdict.contents.head}")
        checks = [_signatures(manifest, verdict.contents, arguments.signers, arguments.revoked)]
        if arguments.data:
            checks.append(verify_data(manifest, arguments.data))
        for confirmed, faults in checks:
            findings += confirmed
            problems += faults
        if arguments.replay:
            from ..flows.run.replay import replay

            replayed = replay(arguments.run, manifest, Store(arguments.out or arguments.run.resolve().parent.parent))
            findings += replayed.findings
            problems += replayed.problems
    elif arguments.replay:
        problems.append("It was not replayed.")
    return _conclude(findings, problems)


def _signatures(
    manifest: Manifest, contents: LedgerContents | None, signers: Path | None, revoked: Path | None
) -> tuple[list[str], list[str]]:
    """Findings and problems. The run has verified, so its entry holds the hash of its manifest."""
    if contents is None or (run := contents.find(manifest.run_id)) is None:
        return [], ["Signatures are in the ledger. Name the OUT folder that holds it with --out."] if signers else []

    def is_of_the_run(entry: Lock | Signature) -> bool:
        signed = (entry.run_id, entry.manifest_sha256) if isinstance(entry, Signature) else None
        return signed == (run.run_id, run.manifest_sha256)

    if signers is None:
        unchecked = any(map(is_of_the_run, signed_entries(contents)))
        return ["Not checked: the run's signatures. Name the allowed signers with --signers."] if unchecked else [], []
    checked = check_signatures(contents, signers, revoked)
    findings = []
    problems = broken(checked)
    for signature in checked:
        entry = signature.entry
        signed = f"signed at {entry.entered} by {_who(signature, signers)} ({signature.key})"
        if signature.key and isinstance(entry, Lock):
            findings.append(f"Plan {entry.plan_sha256[:8]} was locked and {signed}.")
        elif signature.key and isinstance(entry, Signature) and is_of_the_run(entry):
            findings.append(f"This run was {signed}: {entry.meaning}")
        else:
            continue
        findings += [f"  ssh-keygen said: {objection}" for objection in signature.objections]
    if not any(signature.principals and is_of_the_run(signature.entry) for signature in checked):
        problems.append(
            f"The run has no valid signature from anyone in {signers}. Each line of that file has a signer's name, in "
            "double quotes if it has a space, and then their public key."
        )
    return findings, problems


def _who(signature: CheckedSignature, signers: Path) -> str:
    if signature.revoked:
        return "the holder of a key that is revoked, so it does not count"
    if signature.signer:
        return signature.signer
    if signature.principals:
        return f"the holder of a key that {signers.name} allows without naming one person"
    return f"the holder of a key that {signers.name} does not allow"


def _simulation(arguments: argparse.Namespace) -> int:
    if arguments.replay or arguments.head or arguments.signers or arguments.revoked or arguments.data:
        raise Refusal(
            f"A simulation has no ledger, signatures, data files or replay. "
            f"To make it again, run the command in its {SIMULATION_NAME}."
        )
    problems = verify_simulation(arguments.run)
    findings = [] if problems else [f"The simulation's files match the hashes in {SIMULATION_NAME}."]
    return _conclude([*findings, *_ignored(arguments.run)], problems)


def _ignored(folder: Path) -> list[str]:
    litter = litter_in(folder)
    return [f"Ignored, as left by a file manager or an office program: {', '.join(litter)}"] if litter else []


def _conclude(findings: list[str], problems: list[str]) -> int:
    print(printable("\n".join([*findings, *problems, "Verification FAILED." if problems else "Verified."])))
    return 1 if problems else 0


def _about(manifest: Manifest) -> Iterator[str]:
    yield f"Run      {manifest.run_id} of study {manifest.study}"
    cause = f"{manifest.trigger} {manifest.drop}".strip()
    yield f"Made     {manifest.started} by {manifest.user} ({cause})"
    if manifest.reason:
        yield f"Reason   {' '.join(manifest.reason.split())}"
    files = ((file.role, file.sha256, file.name) for file in (manifest.plan, *manifest.inputs))
    for role, sha256, name in dict.fromkeys(files):
        yield f"{role.capitalize():<8} {sha256}  {name}"
    yield f"Code     {manifest.source_sha256}  trialflow {manifest.version}"
