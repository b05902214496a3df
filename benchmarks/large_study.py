"""How the index page, `verify` and `archive` grow with a simulated study: their time and peak memory.

Usage: python benchmarks/large_study.py [--runs 250 500 1000] [--model RUN]   (on Linux)

One real run of the simulated demo is the model. The others are forged from it, each on a cut of its own with its own
stored data and tables. They verify, but their reports are the model's, so they do not replay.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from trialflow.audit import manifest as manifests
from trialflow.audit.attempts import new_run_id
from trialflow.audit.ledger import INDEX_NAME, Ledger
from trialflow.audit.manifest import Manifest, manifest_bytes, read_manifest
from trialflow.audit.records import encode_with_hash, sha256
from trialflow.audit.store import Store
from trialflow.flows.run.index import write_index
from trialflow.readers.sources import dump_source, load_source

DEMO = Path(__file__).resolve().parents[1] / "examples" / "demo" / "plan.toml"
TRIALFLOW = [sys.executable, "-m", "trialflow"]
# The real command, and then its own costs. On Linux, ru_maxrss would begin at this process's peak.
MEASURED = """
import pathlib, re, sys, time
from trialflow.cli.main import main
status = main()
print(time.process_time(), re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
sys.exit(status)
"""


def real_run(out: Path, plan: Path = DEMO) -> Path:
    printed = subprocess.check_output([*TRIALFLOW, "run", plan, "--out", out], text=True, stderr=subprocess.DEVNULL)
    return Path(printed.splitlines()[-1])


def build_study(model: Path, out: Path, runs: int) -> Path:
    """Forge a study in the new folder `out`, and return its own folder. It has a cut for each day up to yesterday.

    Args:
        model: The folder of a real run, beside its ledger and store and on the same disk as `out`.
        out: The output folder, which takes real runs afterwards.
        runs: How many runs the study has.
    """
    manifest = read_manifest(model)
    template = Ledger(model.parent).read().find(manifest.run_id).model_dump()
    store = Store.create(out)
    for name in ("objects", "software"):
        shutil.copytree(Store(model.parents[1]).root / name, store.root / name)
    ledger = Ledger(store.out / manifest.study)
    first_day = datetime.now(UTC) - timedelta(days=runs + 1)
    lines, head, previous_run = [], "", ""
    for number in range(1, runs + 1):
        started = (first_day + timedelta(days=number)).strftime("%Y-%m-%dT%H:%M:%SZ")
        forged = _forge_run(model, manifest.model_copy(update={"previous_run": previous_run}), ledger, number, started)
        entry = template | forged.model_dump(include={"run_id", "started", "data_cut", "drop", "trigger"})
        entry |= {
            "number": number,
            "previous": head,
            "entered": started,
            "inputs": list(dict.fromkeys((file.name, file.sha256) for file in forged.inputs)),
            "data": list(dict.fromkeys(file.sha256 for file in forged.data_inputs)),
            "fingerprint": forged.data_fingerprint,
            "manifest_sha256": sha256(manifest_bytes(forged)),
        }
        # `Ledger.append` would read the whole ledger for each line.
        lines.append(encode_with_hash(entry))
        head, previous_run = json.loads(lines[-1])["sha256"], forged.run_id
    ledger.path.write_bytes(b"".join(lines))
    store.write(store.head(manifest.study), lines[-1])
    return ledger.folder


def _forge_run(model: Path, manifest: Manifest, ledger: Ledger, number: int, started: str) -> Manifest:
    store, folder = ledger.store, ledger.folder / new_run_id(started)

    def keep(content: bytes) -> str:
        store.write(store.object(sha256(content)), content, durable=False)
        return sha256(content)

    main_file, *other_files = manifest.inputs
    source = load_source(store.fetch(main_file.stored))
    stored = keep(dump_source(replace(source, file=replace(source.file, sha256=f"cut {number}"))))
    rendition = json.loads((model / manifests.RENDITION_NAME).read_bytes())
    rendition["tables"] = keep(store.fetch(rendition["tables"]) + b" " * number)
    rendition_bytes = json.dumps(rendition, indent=2).encode()
    forged = manifest.model_copy(
        update={
            "run_id": folder.name,
            "started": started,
            "finished": started,
            "trigger": "drop",
            "drop": f"{started[:10]}.csv",
            "data_cut": started[:10],
            "inputs": (
                main_file.model_copy(update={"sha256": sha256(stored.encode()), "stored": stored}),
                *other_files,
            ),
            "data_fingerprint": sha256(f"cut {number}".encode()),
            "results_sha256": rendition["tables"],
            "outputs": manifest.outputs | {manifests.RENDITION_NAME: sha256(rendition_bytes)},
        }
    )
    own_files = {manifests.NAME: manifest_bytes(forged), manifests.RENDITION_NAME: rendition_bytes}
    shutil.copytree(model, folder, copy_function=os.link, ignore=shutil.ignore_patterns(*own_files))
    for name, content in own_files.items():
        (folder / name).write_bytes(content)
    return forged


def measure(*words: str | Path) -> str:
    """A whole command's seconds on the clock and on the processor, and its peak memory, as cells of the table."""
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", MEASURED, *words], text=True)
    seconds = time.perf_counter() - began
    processor_seconds, peak_kilobytes = map(float, printed.splitlines()[-1].split())
    return f"{seconds:.1f} | {processor_seconds:.1f} | {peak_kilobytes * 1024 / 1e6:.0f}"


def index_seconds(study: Path) -> float:
    """What the page adds to each run: reading the ledger, finding its cuts and writing the page."""
    began = time.perf_counter()
    write_index(Ledger(study))
    seconds = time.perf_counter() - began
    assert (study / INDEX_NAME).exists()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[250, 500, 1000])
    parser.add_argument("--model", type=Path, help="a real run's folder, in place of a new run of the demo")
    arguments = parser.parse_args()
    print("| Runs | Study, MB | index, s | verify, s | CPU, s | Peak, MB | archive, s | CPU, s | Peak, MB | Zip, MB |")
    print("|--:" * 10 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        model = arguments.model or real_run(Path(scratch) / "model")
        for runs in arguments.runs:
            out, target = Path(scratch) / "out", Path(scratch) / "study.zip"
            study = build_study(model.resolve(), out, runs)
            size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
            index = f"{index_seconds(study):.2f}"
            costs = f"{index} | {measure('verify', study)} | {measure('archive', study, '--to', target)}"
            print(
                f"| {runs:,} | {size / 1e6:,.0f} | {costs} | {target.stat().st_size / 1e6:,.0f} |",
                flush=True,
            )
            shutil.rmtree(out)
            target.unlink()


if __name__ == "__main__":
    main()
