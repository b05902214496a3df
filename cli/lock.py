"""`trialflow lock`: put a plan on record, before the results are seen."""

import argparse

from ..audit.attempts import user_name
from ..audit.ledger import Ledger, Lock
from ..audit.plan_differences import alias_differences, differences
from ..audit.signatures import enter, refuse_unless_file, signing_key
from ..audit.standing import plan_of
from ..audit.store import Store
from ..audit.verification import read_so_far, unchecked_end
from ..readers.plan_file import parse_plan, read_plan_bytes
from ..schemas.plan.tables import Plan
from ..schemas.provenance import when_locked
from ..schemas.refusal import Refusal
from ..schemas.wording import valid_text
from .options import add_key, add_out, add_plan
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan(parser, with_data=False)
    add_out(parser)
    parser.add_argument("--reason", default="", metavar="TEXT", help="why; an amendment must give one")
    add_key(parser, required=False)


def execute(arguments: argparse.Namespace) -> int:
    content = read_plan_bytes(arguments.plan)
    plan = parse_plan(content, arguments.plan.name)
    if arguments.key:
        refuse_unless_file(arguments.key, "--key")
    store = Store.create(arguments.out)
    study = plan.study.id
    reason = valid_text(arguments.reason).strip()
    ledger = Ledger(store.out / study)
    unsigned = Lock(study=study, user=user_name(), plan_sha256=store.keep(content), reason=reason)
    # Now, since the new entry gives the store a head.
    caveats = unchecked_end(ledger) if ledger.path.exists() else []
    entry = enter(ledger, unsigned, arguments.key, check=lambda: _refuse_unexplained(unsigned, ledger))

    contents = read_so_far(ledger)
    earlier = [lock for lock in contents.locks if lock.number < entry.number]
    runs = sum(run.number < entry.number for run in ledger.unblinded_runs(contents))
    act = ("Amended" if earlier else "Locked") + (" and signed" if entry.signature else "")
    lines = [
        f"{act} the plan of study {study} at {entry.entered}, {when_locked(runs, contents.is_whole)}.",
        *caveats,
        f"Plan SHA-256: {entry.plan_sha256}",
    ]
    if entry.signature:
        lines.append(f"Signed with the {signing_key(entry)}")
    if earlier:
        lines += _changes(plan_of(ledger, earlier[-1]), plan)
    if not contents.is_whole:
        lines.append("Warning: The study's ledger was altered or damaged. `trialflow history` says where.")
    print(printable("\n".join([*lines, f"Ledger head: {entry.sha256}"])))
    return 0


def _refuse_unexplained(lock: Lock, ledger: Ledger) -> None:
    """Only a lock that is known to be the ledger's first needs no reason."""
    if lock.reason:
        return
    contents = read_so_far(ledger)
    if contents.locks:
        entered = contents.locks[-1].entered
        raise Refusal(f"The plan was locked at {entered}, so this is an amendment. Say why with --reason.")
    if contents.problems and ledger.folder.exists():
        cure = "The ledger does not verify, so this may be an amendment. Restore it, or say why with --reason."
        raise Refusal("\n".join([*contents.problems, cure]))


def _changes(locked: Plan | None, plan: Plan) -> list[str]:
    if locked is None:
        return ["The plan of the last lock cannot be read here, so what has changed is not known."]
    changed = [*differences(locked, plan), *alias_differences(locked, plan)]
    changes = [f"  {change.key}: from {change.before} to {change.now}" for change in changed]
    return ["Since the last lock:", *changes] if changes else ["Nothing that a lock covers has changed."]
