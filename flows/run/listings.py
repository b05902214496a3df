"""Writing a run's listings from the store, with no cache and no Prefect, and recording that in the ledger."""

import os
from pathlib import Path

from ...audit import manifest as manifests
from ...audit.attempts import as_sole_writer, user_name
from ...audit.cuts.sequence import cuts_of
from ...audit.inputs import stored_data, stored_plan
from ...audit.ledger import Ledger, Listings
from ...audit.manifest import Manifest
from ...audit.records import sha256
from ...audit.study_account import voiding
from ...audit.verification import ledger_of, verify
from ...disk import try_writing
from ...intake.listings import listed_rows
from ...readers.sources import load_source
from ...rendering.listings import listing_files
from ...rendering.writers.pdf import must_do_without_pdf
from ...schemas.refusal import Failure, Refusal


def write_listings(run: Path, folder: Path, out: Path | None = None) -> Listings:
    """Write each of the run's listings into `folder`, and return the ledger's entry.

    Raises:
        Refusal: If the plan has no listing, or the folder is no place for them.
        Failure: If the run does not verify, or its data are not at hand.
    """
    manifest, ledger = _verified(run, out)
    plan = stored_plan(ledger.store, manifest)
    if not plan.listings:
        raise Refusal(f"The plan of run {manifest.run_id} has no listing. Add a [listings.NAME], and run it again.")
    lacks_pdf = must_do_without_pdf(plan.report)
    _refuse_among_reports(folder, run, ledger)
    _refuse_existing(folder, [f"{name}.{suffix}" for name in plan.listings for suffix in ("csv", "pdf")])
    void = cuts_of(ledger, ledger.read()).void_of(manifest.run_id)
    warnings = [f"This run is {voiding(void)}"] if void else []
    files: dict[str, bytes] = {}
    for name, rows in listed_rows(plan, tuple(map(load_source, stored_data(ledger.store, manifest)))).items():
        files.update(listing_files(plan, name, rows, manifest.run_id, manifest.started, warnings, not lacks_pdf))
    _refuse_existing(folder, list(files))
    if folder.is_file():
        raise Refusal(f"{folder} is a file. Name a folder with --to.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        try_writing(folder)
    except PermissionError:
        raise Refusal(f"This account may not write in {folder}. Name another folder with --to.") from None
    # The entry comes first, so that no patient's data leaves the store unrecorded.
    hashes = tuple((name, sha256(content)) for name, content in files.items())
    with as_sole_writer(ledger.store, manifest.study), ledger.lock():
        entry = ledger.append(Listings(study=manifest.study, user=user_name(), run_id=manifest.run_id, files=hashes))
    for name, content in files.items():
        with open(folder / name, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(content)
    return entry


def _verified(run: Path, out: Path | None) -> tuple[Manifest, Ledger]:
    if not (run / manifests.NAME).is_file():
        raise Refusal(f"{run} is not the folder of a run. `trialflow history --latest` prints the latest.")
    verdict = verify(run, out)
    if verdict.problems or verdict.manifest is None:
        raise Failure("\n".join([*verdict.problems, "The run does not verify, so no listing was written."]))
    if why := verdict.holding.excuse or ("" if verdict.contents else "its ledger is not beside it"):
        raise Failure(
            f"Listings need the run's data and its ledger, and {why}. Name the OUT folder that has them with --out, as "
            "the account that owns it."
        )
    return verdict.manifest, ledger_of(run, verdict.manifest, out)


def _refuse_among_reports(folder: Path, run: Path, ledger: Ledger) -> None:
    for reports in (ledger.store.out, run):
        if folder.resolve().is_relative_to(reports.resolve()):
            raise Refusal(
                f"Listings are patient-level data, and {folder} is within {reports}, whose reports are passed on and "
                "committed. Name a folder outside it with --to."
            )


def _refuse_existing(folder: Path, names: list[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name):
            raise Refusal(f"{folder / name} exists already, and was left as it is. Name another folder with --to.")
