"""`trialflow sap`: the statistical analysis plan as a document, from the plan alone."""

import argparse
import sys
from pathlib import Path

from ..flows.sap import sap
from .options import add_out, add_plan
from .text import paragraph, printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan(parser, with_data=False)
    parser.add_argument("--to", type=Path, metavar="FOLDER", help="where sap.pdf and sap.docx go [beside the plan]")
    add_out(parser)


def execute(arguments: argparse.Namespace) -> int:
    files = sap(arguments.plan, arguments.to, arguments.out)
    for warning in files.warnings:
        print(paragraph(f"Warning: {warning}"), file=sys.stderr)
    lines = [f"Plan SHA-256: {files.plan_sha256}", f"Lock, under --out {arguments.out}: {files.lock}"]
    paths = [str(path) for path in (files.pdf, files.docx) if path]
    print(printable("\n".join([*lines, *paths])))
    return 0
