"""Who vouches for a run or a study: the ledger's signatures, held against a list of allowed signers."""

from collections.abc import Collection
from pathlib import Path

from .ledger import Entry, LedgerContents, Lock, Signature
from .signatures import CheckedSignature, broken, check_signatures, signed_entries

_LAYOUT = "Each line of that file has a signer's name, in double quotes if it has a space, and then their public key."


def signatures_of_run(
    run_id: str, contents: LedgerContents | None, signers: Path | None, revoked: Path | None
) -> tuple[list[str], list[str]]:
    """Findings and problems. The run has verified, so its entry holds the hash of its manifest."""
    if contents is None or (run := contents.find(run_id)) is None:
        return [], ["Signatures are in the ledger. Name the OUT folder that holds it with --out."] if signers else []
    if signers is None:
        unchecked = any(_is_of(entry, [run]) for entry in signed_entries(contents))
        return ["Not checked: the run's signatures. Name the allowed signers with --signers."] if unchecked else [], []
    checked = check_signatures(contents, signers, revoked)
    problems = broken(checked)
    if not _vouched_for(checked, [run]):
        problems.append(f"The run has no valid signature from anyone in {signers}. {_LAYOUT}")
    return _described(checked, [run], signers, "This run"), problems


def signatures_of_study(
    contents: LedgerContents, signers: Path | None, revoked: Path | None
) -> tuple[list[str], list[str]]:
    """Findings and problems. Most runs are never signed, so only those that were must have an allowed signer."""
    if signers is None:
        unchecked = "Not checked: the study's signatures. Name the allowed signers with --signers."
        return [unchecked] if signed_entries(contents) else [], []
    checked = check_signatures(contents, signers, revoked)
    runs = contents.completed
    signed = {signature.entry.run_id for signature in checked if isinstance(signature.entry, Signature)}
    vouched_for = _vouched_for(checked, runs)
    problems = broken(checked)
    problems += [
        f"Run {run_id} has no valid signature from anyone in {signers}." for run_id in sorted(signed - vouched_for)
    ]
    if not vouched_for:
        problems.append(f"No run of the study has a valid signature from anyone in {signers}. {_LAYOUT}")
    findings = _described(checked, runs, signers, "Run {run_id}")
    return [*findings, f"Completed runs with an allowed signer: {len(vouched_for):,} of {len(runs):,}."], problems


def _is_of(entry: Lock | Signature, runs: Collection[Entry]) -> bool:
    signed = (entry.run_id, entry.manifest_sha256) if isinstance(entry, Signature) else None
    return any(signed == (run.run_id, run.manifest_sha256) for run in runs)


def _vouched_for(checked: list[CheckedSignature], runs: Collection[Entry]) -> set[str]:
    allowed = (signature.entry for signature in checked if signature.principals)
    return {entry.run_id for entry in allowed if isinstance(entry, Signature) and _is_of(entry, runs)}


def _described(checked: list[CheckedSignature], runs: Collection[Entry], signers: Path, subject: str) -> list[str]:
    """The signatures of the locks and of these runs. `subject` is what to call a run."""
    findings = []
    for signature in checked:
        entry = signature.entry
        signed = f"signed at {entry.entered} by {_who(signature, signers)} ({signature.key})"
        if signature.key and isinstance(entry, Lock):
            findings.append(f"Plan {entry.plan_sha256[:8]} was locked and {signed}.")
        elif signature.key and isinstance(entry, Signature) and _is_of(entry, runs):
            findings.append(f"{subject.format(run_id=entry.run_id)} was {signed}: {entry.meaning}")
        else:
            continue
        findings += [f"  ssh-keygen said: {objection}" for objection in signature.objections]
    return findings


def _who(signature: CheckedSignature, signers: Path) -> str:
    if signature.revoked:
        return "the holder of a key that is revoked, so it does not count"
    if signature.signer:
        return signature.signer
    if signature.principals:
        return f"the holder of a key that {signers.name} allows without naming one person"
    return f"the holder of a key that {signers.name} does not allow"
