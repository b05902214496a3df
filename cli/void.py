"""`trialflow void`: put on record that a run's data were wrong."""

import argparse
from pathlib import Path

from ..audit.attempts import entry_of
from ..audit.cuts.void import void_cut
from ..audit.ledger import Ledger
from ..audit.store import Store
from ..flows.run.index import write_index
from ..schemas.refusal import Refusal
from ..schemas.wording import count
from .options import DEFAULT_OUT
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run, or its id")
    parser.add_argument("--reason", required=True, metavar="TEXT", help="what was wrong with the data")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for an id or a copied folder: the OUT folder with its ledger [reports]"
    )


def execute(arguments: argparse.Namespace) -> int:
    folder = arguments.run.resolve()
    out = arguments.out or (folder.parent.parent if Ledger(folder.parent).path.exists() else DEFAULT_OUT)
    run = entry_of(Store(out), folder.name)
    if run is None:
        raise Refusal(
            f"No ledger in {out} has a run {folder.name}. `trialflow history` lists the runs, and --out names the "
            "folder that holds them."
        )
    ledger = Ledger(Store.create(out).out / run.study)
    if not ledger.path.exists():
        raise Refusal(f"The folder of study {run.study} in {out} was renamed. Give it the study's name.")
    entry, cuts = void_cut(ledger, run.run_id, arguments.reason)
    write_index(ledger)
    cut = cuts.of(run.run_id)
    assert cut is not None
    lines = [
        f"Voided the cut {cut.name} of study {run.study} at {entry.entered}: {entry.reason}",
        f"It has {count(len(cut.runs), 'run')}: {', '.join(voided.run_id for voided in cut.runs)}",
        f"The latest cut is {cuts.latest.name}." if cuts.latest else "The study now has no cut that stands.",
    ]
    for later in cuts.in_order[cut.number :]:
        if later.refused_for_losses and not later.void:
            lines.append(f"{later.name} came later, and was refused for lost patients. If it is right, run it again.")
    for look in filter(None, (voided.look for voided in cut.completed)):
        lines.append(
            f"Look {look['number']} is void, and its error stays spent. To judge the corrected data against its "
            "boundary, run them by hand with --repeat-look."
        )
    print(printable("\n".join([*lines, f"Ledger head: {entry.sha256}"])))
    return 0
