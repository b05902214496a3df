"""The `trialflow` command. Each subcommand is a module with `configure(parser)` and `execute(arguments) -> int`."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..schemas.refusal import Refusal

COMMANDS = {
    "run": "analyse a trial and write its report",
    "check": "read and validate a plan and its data, without analysing",
    "init": "draft a plan from a data file's columns",
    "verify": "check a run against its manifest and the ledger",
    "history": "list a study's runs",
    "serve": "run on a schedule and on new data drops",
    "simulate": "show how the estimators behave in simulated trials",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="trialflow", description="Audited reports of randomized trials.")
    parser.add_argument("--version", action="version", version=f"trialflow {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        # Only the command that was named is imported: some of them take seconds to load.
        if words[:1] == [name]:
            module = import_module(f".{name}", __package__)
            module.configure(command)
            command.set_defaults(execute=module.execute)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.execute(arguments))
    except Refusal as refusal:
        print(refusal, file=sys.stderr)
        return 2
