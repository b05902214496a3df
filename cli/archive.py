"""`trialflow archive`: a study's runs, ledger, stored data and software, in one zip."""

import argparse
from pathlib import Path

from ..audit.archive import page
from ..audit.archive.study import archive
from ..audit.ledger import Ledger
from ..audit.records import file_sha256
from ..audit.study_account import caveats
from ..schemas.refusal import Refusal
from ..schemas.wording import count
from .history import study_folders
from .options import add_out
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a study's id, its folder or its plan")
    parser.add_argument("--to", type=Path, required=True, metavar="FILE.zip", help="the zip to write, a new file")
    add_out(parser)
    parser.add_argument(
        "--without-data", action="store_true", help="leave out the store, and so all that is patient-level"
    )
    parser.add_argument(
        "--despite-damage", action="store_true", help="archive a study that does not verify, with a list of its faults"
    )


def execute(arguments: argparse.Namespace) -> int:
    folders = study_folders(arguments.study, arguments.out)
    if len(folders) > 1:
        raise Refusal(f"An archive holds one study. Name one of these: {', '.join(map(str, folders))}")
    ledger, target = Ledger(folders[0].resolve()), arguments.to.expanduser()
    archived = archive(ledger, target, not arguments.without_data, arguments.despite_damage)
    verdict = archived.verdict
    runs = count(sum(run.manifest is not None for run in verdict.runs), "completed run")
    data = "It holds no stored data, so its runs cannot be replayed."
    if not arguments.without_data:
        data = "It holds patient-level data, and is not encrypted."
    damage = [*verdict.problems, "The study does NOT verify, and the archive says so."] if verdict.problems else []
    lines = [
        f"Archived study {ledger.folder.name} in {target}, with {runs}.",
        f"{data} Its {page.NAME} says how to check it.",
        *caveats(ledger, verdict),
        *page.lacking_software(archived.environments),
        *damage,
        f"Ledger head: {verdict.contents.head}",
        f"Archive SHA-256: {file_sha256(target)}",
    ]
    print(printable("\n".join(lines)))
    return 0
