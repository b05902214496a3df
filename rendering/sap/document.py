"""The statistical analysis plan as a document."""

from dataclasses import replace
from typing import NamedTuple

from ...schemas.kinds.common import Outcome
from ...schemas.plan.rules import broken_rules
from ...schemas.plan.tables import Plan
from ...schemas.provenance import Standing, when_locked
from ...schemas.refusal import Refusal
from ...schemas.wording import count
from ..charts.canvas import draw_images
from ..document import Block, Bullets, Document, Paragraph, Section, Signatures, numbered
from ..facts import Facts
from ..formatting import plain_date, timestamp
from ..header import page_header
from ..logo import planned_logo
from ..parts import notes
from ..parts.standing import prespecification
from ..text import Text, join
from ..users_text import users_text
from . import analysis, design
from .arms import arms_to_add
from .blanks import masked_block
from .checklist import GUIDELINE, still_to_write
from .foreseen import Foreseen
from .shells import levels_to_add, shells

_ABOUT = (
    "This document was written from the plan's file alone, with no data. That file also runs the analysis, and the "
    "report gives its SHA-256. What the data decide is stated here as a rule, and the report says how each rule fell."
)
_WHILE_BLIND = (
    "The plan now asks for blind reports, which pool the arms and estimate no effect. This document describes the "
    "analysis once that is switched off, which is no change to a lock."
)
_ONLY_BLIND = (
    "The plan asks for a blind report and names no arms, so its tables pool all patients and estimate no effect."
)


class Origin(NamedTuple):
    """What the document says of the plan's file and of its own making."""

    file: str
    sha256: str
    standing: Standing
    created: str  # ISO 8601 in UTC
    version: str
    unblinded_runs: int = 0  # in the study's ledger so far


def keys_to_add(plan: Plan) -> list[str]:
    """Sentences that each name a key without which a shell has placeholders."""
    return [*arms_to_add(plan), *levels_to_add(plan)]


def sap_document(plan: Plan, origin: Origin) -> Document:
    """Without its pictures."""
    facts = Foreseen(_unblinded(plan))
    signatories = plan.report.signatories
    signed = f"For the analysis plan of study {plan.study.id}, whose file has the SHA-256 {origin.sha256}."
    sections = [
        _front(plan, facts, origin),
        design.study_methods(facts),
        design.trial_population(facts),
        design.definitions(facts),
        analysis.analyses(facts),
        analysis.safety(facts),
        analysis.descriptive(facts),
        replace(prespecification(origin.standing), title="Locks and amendments (item 4)", series=""),
        still_to_write(plan),
        Section("Signatures (item 6)", [Paragraph(signed), Signatures(signatories)] if signatories else []),
        shells(facts),
    ]
    study = f"Study {plan.study.id}"
    header = page_header(study, plan.study.title)
    return Document(
        title=plan.study.title or study,
        kicker="Statistical analysis plan" + (f" · {study}" if plan.study.title else ""),
        header=header.line,
        footer=f"Statistical analysis plan {origin.sha256[:12]}",
        created=origin.created,
        sections=numbered(
            (replace(one, blocks=list(map(masked_block, one.blocks))) for one in sections), plan.display_numbers
        ),
        paper=plan.report.paper,
        author=plan.report.sponsor or "",
        names=users_text(plan, header.title, origin.file, origin.standing),
    )


def with_pictures(document: Document, plan: Plan, logo: bytes | None) -> Document:
    images = draw_images(document.displays, svg=True, png=True, names=document.names)
    return replace(document, images=images, logo=planned_logo(plan, logo))


def _unblinded(plan: Plan) -> Plan:
    """The plan of the final analysis. One with no `[treatment]` can only be blind."""
    if plan.treatment is None or not plan.report.blind:
        return plan
    unblinded = plan.model_copy(update={"report": plan.report.model_copy(update={"blind": False})})
    if problems := [problem.text for problem in broken_rules(unblinded)]:
        raise Refusal(*problems).prefixed("Once the plan is no longer blind: ")
    return unblinded


def lock_in_words(origin: Origin) -> str:
    """Whoever signs must also know whether the results came first."""
    if not origin.unblinded_runs:
        return _against_the_lock(origin)
    return (
        f"{_against_the_lock(origin)} The study has had {count(origin.unblinded_runs, 'unblinded run')}, so results "
        "by arm were reported before this document was written."
    )


def _against_the_lock(origin: Origin) -> str:
    standing = origin.standing
    comparison = standing.from_lock
    altered = "" if standing.ledger_intact else " The study's ledger was altered, so this may be incomplete."
    if comparison is None:
        return f"None was found in the study's ledger.{altered}"
    lock = standing.locks[-1]
    when = f"on {timestamp(lock.entered)}, {when_locked(lock.unblinded_runs, standing.ledger_intact)}"
    if lock.plan_sha256 == origin.sha256:
        return f"This file was locked {when}.{altered}"
    if not comparison.readable:
        return f"This file is not the one that was locked {when}, and could not be compared with it.{altered}"
    if comparison.differences:
        return f"This plan differs from the one that was locked {when}.{altered}"
    return f"Another file was locked {when}. This one differs from it only in what a lock leaves free.{altered}"


def _in_brief(facts: Facts, outcome: Outcome) -> Text:
    analysed_by = "" if facts.blind else notes.in_sentence(notes.analysis_name(facts, outcome))
    return join(": ", [facts.outcome(outcome.name), analysed_by])


def _front(plan: Plan, facts: Facts, origin: Origin) -> Section:
    study = plan.study
    primary = facts.in_role("primary")
    blocks: list[Block] = design.stated(
        ("Sponsor", plan.report.sponsor),
        ("Registration", study.registration),
        ("Version", study.analysis_plan_version),
        ("Protocol", study.protocol_version),
        ("Made", f"On {plain_date(origin.created)}, from {origin.file}"),
        ("Plan SHA-256", origin.sha256),
        ("Lock", lock_in_words(origin)),
        ("Software", f"trialflow {origin.version}, with the defaults of edition {plan.edition}"),
        ("Primary", join("\n", (_in_brief(facts, outcome) for outcome in primary))),
    )
    blocks += [Paragraph(_ABOUT), Paragraph(GUIDELINE)]
    if plan.report.blind:
        blocks.append(Paragraph(_ONLY_BLIND if facts.blind else _WHILE_BLIND))
    if lacking := keys_to_add(plan):
        blocks.append(Bullets(lacking, warning="Keys to add to the plan"))
    return Section("Administrative information (items 1 to 3, and 31)", blocks)
