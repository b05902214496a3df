"""`trialflow qualify`: does this installation work?"""

import argparse
import os
import sys
from pathlib import Path

from ..flows.qualification import folder as destination
from .text import paragraph, printable


def configure(parser: argparse.ArgumentParser) -> None:
    purpose = f"where {destination.HTML_NAME} and {destination.PDF_NAME} go [the current folder]"
    parser.add_argument("--to", type=Path, default=Path(), metavar="FOLDER", help=purpose)


def execute(arguments: argparse.Namespace) -> int:
    folder = Path(os.path.expanduser(arguments.to))  # noqa: PTH111 (Path.expanduser fails on a user who does not exist)
    destination.prepare(folder)
    # After the refusals, which need not wait for the libraries.
    from ..flows.qualification.steps import qualify
    from ..rendering.qualification import failure_lines, verdict
    from ..rendering.writers.pdf import has_pango, no_pdf_warning

    record, files = qualify(announce=lambda step: print(printable(step), file=sys.stderr))
    paths = destination.write(folder, files)
    print()
    for line in failure_lines(record):
        print(printable(line))
    print(paragraph(f"{' '.join(verdict(record))} All the data are simulated."), end="\n\n")
    if record.passed and not has_pango():
        lacking = f"{destination.PDF_NAME}, and the qualification does not cover PDFs"
        print(paragraph(f"Warning: {no_pdf_warning(lacking)}"), end="\n\n")
    elif destination.PDF_NAME not in files:
        print(f"No {destination.PDF_NAME} could be made, so the document is the HTML file alone.")
    for path in paths:
        print(printable(str(path)))
    return 0 if record.passed else 1
