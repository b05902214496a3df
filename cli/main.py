"""The `trialflow` command. Each subcommand is a module with `configure(parser)` and `execute(arguments) -> int`."""

import argparse
import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from ..schemas.refusal import Failure, Refusal, stems_from_ctrl_c
from ..tasks.collector import YOUNG_OBJECTS
from ..version import __version__
from .text import printable, tolerate_any_character

COMMANDS = {
    "run": "analyse a trial and write its report",
    "check": "read and validate a plan and its data, and show no result",
    "init": "draft a plan from a data file's columns",
    "sap": "write the statistical analysis plan, with table shells, from a plan alone",
    "lock": "put a plan on record before its results are seen, or amend it",
    "sign": "vouch for a run, with an OpenSSH key",
    "void": "enter a run's data in the ledger as wrong",
    "verify": "check a run, or a whole study, against its manifest and the ledger",
    "history": "list a study's runs, locks and signatures",
    "listings": "write a run's patient-level listings, outside its folder",
    "archive": "write a study, with its software, to one zip",
    "qualify": "check this installation against R's stored results",
    "serve": "run on a schedule and on new data drops",
    "simulate": "show how the estimators behave in simulated trials",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or by default in the process's arguments.

    Returns:
        The exit status: 0 for success, 2 for a refusal, and 1 for any other failure.
    """
    if argv is None:
        _own_the_process()
    try:
        arguments = parse(list(sys.argv[1:] if argv is None else argv))
        status = int(arguments.execute(arguments))
        sys.stdout.flush()
        return status
    except Refusal as refusal:
        print(printable(str(refusal)), file=sys.stderr)
        return 2
    except Failure as failure:
        print(printable(str(failure)), file=sys.stderr)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(printable(f"{error.filename or 'trialflow'}: {error.strerror or error}."), file=sys.stderr)
    except (KeyboardInterrupt, Exception) as error:
        if not stems_from_ctrl_c(error):
            raise
        print("Interrupted.", file=sys.stderr)
    return 1


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="trialflow", description="Audited reports of randomized trials.")
    parser.add_argument("--version", action="version", version=f"trialflow {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")
        # Only the command that was named is imported: some of them take seconds to load.
        if words[:1] == [name]:
            module = import_module(f".{name}", __package__)
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser.parse_args(words)


def _own_the_process() -> None:
    gc.set_threshold(YOUNG_OBJECTS)
    # The libraries' objects would be searched for cycles once more at exit.
    atexit.register(gc.freeze)
    # So that a service manager's stop (on Windows, Ctrl-Break) unwinds as Ctrl-C does, and the ledger hears of it.
    signal.signal(getattr(signal, "SIGBREAK", signal.SIGTERM), signal.default_int_handler)
    tolerate_any_character()
