"""`trialflow listings`: write a run's patient-level listings, from the store, outside its folder."""

import argparse
import sys
from pathlib import Path

from ..flows.run.listings import write_listings
from ..rendering.writers.pdf import no_pdf_warning
from ..schemas.wording import count
from .text import paragraph, printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run")
    parser.add_argument("--to", type=Path, required=True, metavar="FOLDER", help="where to write them, outside OUT")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for a copied folder: the OUT folder with its store")


def execute(arguments: argparse.Namespace) -> int:
    entry = write_listings(arguments.run, arguments.to, arguments.out)
    if not any(name.endswith(".pdf") for name, _ in entry.files):
        print(paragraph(f"Warning: {no_pdf_warning('PDF of the listings')}"), file=sys.stderr)
    readers = "whoever has access to their folder" if sys.platform == "win32" else "only this account"
    lines = [
        f"Wrote {count(len(entry.files), 'file')} of patient-level data, which {readers} may read:",
        *(f"  {name}" for name, _ in entry.files),
        f"Ledger head: {entry.sha256}",
        str(arguments.to),
    ]
    print(printable("\n".join(lines)))
    return 0
