"""What a run was asked to do, what it did, and what it wrote: manifest.json and audit.jsonl."""

from collections.abc import Iterable
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from ..schemas.modes import Mode
from .other_programs import ONLY_LINE_ENDS, as_written
from .records import OWN_HASH, Damaged, decode_verified, encode, encode_with_hash

FORMAT = 1
NAME = "manifest.json"
LOG_FORMAT = 1
LOG_NAME = "audit.jsonl"
PLAN_NAME = "plan.toml"
ESTIMATES_NAME = "estimates.csv"
RENDITION_NAME = "replay.json"
LOOKS_NAME = "looks.json"


class StoredRecord(BaseModel):
    model_config = ConfigDict(frozen=True)


class Input(StoredRecord):
    role: str  # "plan", "data", "join", "harms", "records" or "logo"
    name: str
    sha256: str  # of the whole file
    size: int
    modified: str = ""
    stored: str  # the name, in the store, of what was kept: of a data file, only the columns that the plan uses


class RunRequest(StoredRecord):
    """All that is known before the analysis. It names the inputs by hash, so no later change to a file matters."""

    study: str
    run_id: str
    started: str
    user: str
    trigger: str
    reason: str = ""
    drop: str = ""
    final: bool = False  # it was asked to be the last look
    repeat_look: bool = False  # it was asked to repeat a void look
    data_cut: str = ""  # the date of the data
    dated_by: str = ""  # "option", "plan", "name" or "earlier_run"
    mode: Mode = ""
    without_pdf: bool = False  # the plan leaves its formats to the default, and the machine lacked Pango
    plan: Input
    inputs: tuple[Input, ...]

    @property
    def data_inputs(self) -> tuple[Input, ...]:
        return tuple(file for file in self.inputs if file.role != "logo")

    @property
    def logo(self) -> Input | None:
        return next((file for file in self.inputs if file.role == "logo"), None)


class Manifest(RunRequest):
    finished: str
    version: str
    source_sha256: str
    libraries: dict[str, str]
    distributions: dict[str, str] = {}  # all that trialflow needs, of which `libraries` can change a result
    platform: str
    executor: str  # "local" or "dask"
    seed: int
    blind: bool  # it did not read the true arms, as a rehearsal does not
    patients: int
    data_fingerprint: str
    results_sha256: str
    previous_run: str = ""
    outputs: dict[str, str]  # every other file of the run, and its hash


class StepEntry(StoredRecord):
    """A line of audit.jsonl."""

    format: int = LOG_FORMAT
    step: str
    subject: str
    inputs: tuple[str, ...]  # the hash of each argument's content
    key: str  # in the cache; blank for a step that always runs
    cached: bool
    started: str
    finished: str
    seconds: float
    warnings: tuple[str, ...] = ()


def manifest_bytes(manifest: Manifest) -> bytes:
    return encode_with_hash({"format": FORMAT} | manifest.model_dump(exclude={OWN_HASH}), indent=2)


def read_manifest(run: Path) -> Manifest:
    try:
        content = (run / NAME).read_bytes()
        record = decode_verified(as_written(content), NAME, FORMAT, indent=2)
        if as_written(content) != content:
            raise Damaged(f"{NAME} was changed, but {ONLY_LINE_ENDS}")
        return Manifest.model_validate(record)
    except FileNotFoundError:
        hint = " It is a study's: name one of the folders in it, which `trialflow history` lists."
        if not any(run.glob(f"*/{NAME}")):
            hint = " It holds studies: name one of their folders." if any(run.glob(f"*/*/{NAME}")) else ""
        raise Damaged(f"{NAME} was removed, or {run} is not a run's folder.{hint}") from None
    except ValidationError:
        raise Damaged(f"{NAME} was changed: it is not a manifest.") from None


def read_log(run: Path) -> list[StepEntry]:
    try:
        return [StepEntry.model_validate_json(line) for line in (run / LOG_NAME).read_bytes().splitlines()]
    except (FileNotFoundError, ValidationError):
        raise Damaged(f"{LOG_NAME} is missing, or is not a list of steps.") from None


def log_bytes(steps: Iterable[StepEntry]) -> bytes:
    return b"".join(encode(step.model_dump()) for step in steps)
