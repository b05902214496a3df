"""Whether a plan and its data can be run. `check` and `run` both ask here, so they cannot disagree."""

from dataclasses import dataclass, replace
from pathlib import Path

from ...analysis.feasibility import refuse_infeasible
from ...audit.inputs import stored_forms, validate
from ...audit.looks import refuse_impossible_look
from ...audit.store import Store
from ...intake.assemble import assemble
from ...readers.deliveries import read_logo_bytes
from ...readers.plan_file import plan_warnings
from ...readers.sources import read_sources
from ...rendering.logo import read_logo
from ...schemas.plan.tables import Plan
from ...schemas.provenance import InputFile
from ...schemas.trial import Trial
from ...schemas.wording import valid_text
from .options import RunOptions


@dataclass(frozen=True)
class ValidInputs:
    files: tuple[InputFile, ...]  # the main file, each join, then the harms
    data: tuple[bytes, ...]  # the stored form of each
    logo: bytes | None
    trial: Trial


def valid_inputs(options: RunOptions, plan: Plan, content: bytes) -> ValidInputs:
    """Raises `Refusal` for all that can be known against a run without fitting a model. Nothing is written.

    Args:
        options: Where the plan, the data and the study's earlier runs are.
        plan: The plan.
        content: The bytes of the plan's file.
    """
    store = Store(Path(options.out).expanduser().resolve())
    refuse_impossible_look(store, plan, options.final)
    main, *others = read_sources(plan, options.plan.parent, options.data)
    sources = [replace(main, plan_warnings=plan_warnings(content, plan, valid_text(options.plan.name))), *others]
    if any(source.problems for source in sources):
        # This refuses them. Once stored, a problem no longer tells its cells from what the ledger may hold.
        assemble(plan, sources)
    # The flow and a replay see only the stored form, so that is what is judged.
    data = stored_forms(sources)
    trial = validate(plan, data)
    if trial.summary.has_durations:
        # Only now is it known that a unit of time is more than wording.
        refuse_impossible_look(store, plan, options.final, durations=True)
    refuse_infeasible(trial, plan)
    if (logo := read_logo_bytes(plan, options.plan.parent)) is not None:
        read_logo(plan.report.logo or "", logo)
    return ValidInputs(tuple(source.file for source in sources), data, logo, trial)
