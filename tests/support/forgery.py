"""Changing a run and doing its hashes again, by the recipe in docs/audit.md."""

import hashlib
import json

from trialflow.audit.ledger import Ledger, Void


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def resealed(record, indent=None, **changes):
    body = {key: value for key, value in (record | changes).items() if key != "sha256"}
    return json.dumps(body | {"sha256": sha256(json.dumps(body).encode() + b"\n")}, indent=indent).encode() + b"\n"


def reseal(run, entry=None, **changes):
    """Make the manifest and the ledger fit the study's latest run as it now is, with changes to each."""
    manifest = json.loads((run / "manifest.json").read_text())
    files = (path for path in sorted(run.rglob("*")) if path.is_file() and path.name != "manifest.json")
    outputs = {path.relative_to(run).as_posix(): sha256(path.read_bytes()) for path in files}
    (run / "manifest.json").write_bytes(content := resealed(manifest, 2, outputs=outputs, **changes))
    ledger = run.parent / "ledger.jsonl"
    *earlier, last = ledger.read_bytes().splitlines(keepends=True)
    line = resealed(json.loads(last), manifest_sha256=sha256(content), **(entry or {}))
    ledger.write_bytes(b"".join([*earlier, line]))
    (run.parent.parent / ".store" / "heads" / run.parent.name).write_bytes(line)


def void(run, reason="The export was cut off"):
    """Enter the run's cut in the ledger as void."""
    ledger = Ledger(run.parent)
    with ledger.lock():
        return ledger.append(Void(study=run.parent.name, user="monitor", run_id=run.name, reason=reason))
