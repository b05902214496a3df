"""The archive's page on what it holds and how to replay it. Plain text needs no program that may be gone by then."""

import textwrap
from collections.abc import Iterator, Sequence

from ...schemas.wording import count, valid_text
from ...version import __version__
from ..attempts import user_name
from ..ledger import Ledger
from ..other_programs import as_argument
from ..records import utc_now
from ..study_account import caveats, void_runs
from ..study_verification import StudyVerdict
from .environments import FOLDER, PINS_NAME, Environment

NAME = "README.txt"
_WIDTH = 100
_RUNS_NAMED = 5


def page(ledger: Ledger, verdict: StudyVerdict, environments: Sequence[Environment], with_data: bool) -> bytes:
    blocks = [
        *_opening(ledger, verdict, with_data),
        *_how_to_replay(ledger.folder.name, verdict, environments, with_data),
        _heading("The software of each run"),
        *(block for environment in environments for block in _software(environment)),
    ]
    # A block that is laid out already begins with a space or has several lines.
    wrapped = [block if block.startswith(" ") or "\n" in block else _wrapped(block) for block in blocks]
    return valid_text("\n\n".join(wrapped) + "\n").encode()


def lacking_software(environments: Sequence[Environment]) -> list[str]:
    lines = []
    for environment in environments:
        if environment.wheel is None:
            named = [run.run_id for run in environment.runs[:_RUNS_NAMED]]
            others = len(environment.runs) - len(named)
            runs = ", ".join(named) + (f" and {others:,} more" if others else "")
            lines.append(
                f"The archive lacks the software of {count(len(environment.runs), 'run')} ({runs}): the source of "
                f"trialflow {environment.version} with the hash {environment.source_sha256[:12]} was not kept, or "
                "could not be read from the store. A later release can replay the estimates, but not the report."
            )
    return lines


def _opening(ledger: Ledger, verdict: StudyVerdict, with_data: bool) -> Iterator[str]:
    study, contents = ledger.folder.name, verdict.contents
    yield _heading(f"The record of study {study}")
    yield (
        f"{user_name()} wrote this archive at {utc_now()}, with trialflow {__version__}. It holds the study's ledger "
        f"to entry {len(contents.entries):,}, with {count(len(contents.completed), 'completed run')}."
    )
    yield f"  Ledger head: {contents.head}"
    folders = {
        f"{study}/": "the ledger, and a folder for each completed run, with its report",
        f"{FOLDER}/": "the software that made the runs",
    }
    if with_data:
        folders[".store/"] = "PATIENT-LEVEL DATA, with the plans and result tables (a hidden folder)"
    width = max(map(len, folders))
    yield "\n".join(f"  {name:<{width}}  {purpose}" for name, purpose in folders.items())
    if not with_data:
        yield "It was written without the stored data, so its runs can be verified, but cannot be replayed."
    if verdict.problems:
        yield "THE RECORD DID NOT VERIFY when it was archived:"
        yield _listed(verdict.problems)
    if remarks := [*caveats(ledger, verdict), *void_runs(ledger, verdict)]:
        yield "This was noted of the original folder:"
        yield _listed(remarks)


def _how_to_replay(
    study: str, verdict: StudyVerdict, environments: Sequence[Environment], with_data: bool
) -> Iterator[str]:
    yield _heading("How to verify and replay" if with_data else "How to verify")
    yield "Unpack the whole zip into an empty folder, and go into that folder."
    commands = ["chmod -R go= .store"] if with_data else []
    installable = [environment for environment in environments if environment.wheel]
    if installable:
        latest = max(installable, key=lambda environment: environment.runs[-1].finished)
        yield (
            f"These commands install the software in {latest.folder}, and need Python {latest.python} as `python`. "
            "For a run that other software made, take the folder and the Python that are listed for it below. If "
            "that software says that the ledger is in a newer format, verify the study with the latest, and replay a "
            "copy of the run's folder in a new folder beside the study's."
        )
        commands += [
            "python -m venv ../replay",
            f"../replay/bin/pip install --no-deps -r {latest.folder}/{PINS_NAME} {latest.folder}/{latest.wheel_name}",
        ]
        program, runs = "../replay/bin/trialflow", latest.runs[-1:]
    else:
        yield f"Install trialflow {__version__} or any later release."
        program, runs = "trialflow", environments[-1].runs[-1:] if environments else ()
    commands.append(f"{program} verify {as_argument(study)} --head {verdict.contents.head}")
    if with_data:
        commands += [f"{program} verify {as_argument(f'{study}/{run.run_id}')} --replay" for run in runs]
    yield "\n".join(f"  {command}" for command in commands)
    if installable:
        yield (
            "On Windows, leave out any `chmod`, and write ..\\replay\\Scripts\\ for ../replay/bin/. If the runs "
            "were made on another kind of system, write `-c` for `--no-deps -r`, since each kind needs a few libraries "
            "of its own."
        )
    yield (
        'Each check ends with "Verified." or "Verification FAILED.", and names whatever it could not compare. Hold the '
        "ledger's head against one that was kept elsewhere, since this page could have been rewritten with it."
    )
    yield (
        "Python, the libraries and the system's Pango, which typesets a PDF, are not in the archive. pip fetches the "
        "libraries from a package index. To depend on none, fetch them now and keep them with the archive:"
    )
    yield f"  pip wheel --no-deps -r {FOLDER}/NUMBER/{PINS_NAME} --wheel-dir libraries"
    yield "Then add `--no-index --find-links libraries` to the command that installs them."


def _software(environment: Environment) -> Iterator[str]:
    pins = "every distribution" if environment.has_every_pin else "only the libraries that the runs recorded"
    facts = {
        "trialflow": environment.wheel_name if environment.wheel else f"{environment.version}, NOT IN THIS ARCHIVE",
        "Source hash": environment.source_sha256,
        "Python": environment.python,
        "Pins": f"{PINS_NAME}, with {pins}",
        "System": ", ".join(dict.fromkeys(run.platform for run in environment.runs)),
        "Runs": f"\n{'':15}".join(run.run_id for run in environment.runs),
    }
    yield "\n".join([environment.folder, *(f"  {name:<13}{fact}" for name, fact in facts.items())])
    yield from lacking_software([environment])


def _heading(words: str) -> str:
    return f"{words}\n{'=' * len(words)}"


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def _listed(lines: Sequence[str]) -> str:
    return "\n".join(_wrapped(line, "  - ", "    ") for line in lines)
