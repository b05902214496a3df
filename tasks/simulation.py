"""The steps of a simulation that touch files or belong to one run alone."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath

from ..audit.manifest import StepEntry
from ..audit.records import encode, sha256
from ..audit.software import library_versions, source_hash
from ..audit.store import Store
from ..readers.plan_file import parse_toml
from ..schemas.scenario.checks import build_scenario
from ..schemas.scenario.results import FORMAT, SimulationResults, SimulationRun
from ..schemas.scenario.tables import Scenario
from ..simulation.catalogue import built_in_study, scenario_study
from ..simulation.settings import SimulationStudy
from ..version import __version__

SCENARIO_NAME, RECORD_NAME = "scenario.toml", "simulation.json"


@dataclass(frozen=True)
class CompletedSimulation:
    folder: Path
    headlines: list[str]
    warnings: list[str]


def parse_scenario(content: bytes, file_name: str) -> Scenario:
    return build_scenario(parse_toml(content, file_name, "scenario"), file_name)


def prepare(name: str, content: bytes | None, trials: int | None, seed: int | None) -> SimulationStudy:
    """`name` is a built-in scenario's or, if there is `content`, a file's. The numbers replace the scenario's own."""
    if content is None:
        study = built_in_study(name)
    else:
        folder = re.sub(r"[^\w.-]+", "-", PurePath(name).stem).strip("-.")[:60] or "scenario"
        study = scenario_study(parse_scenario(content, name), folder)
    return replace(study, trials=study.trials if trials is None else trials, seed=study.seed if seed is None else seed)


def run_record(
    study: SimulationStudy, content: bytes | None, run_id: str, started: str, steps: Sequence[StepEntry]
) -> SimulationRun:
    scenario = study.name if content is None else SCENARIO_NAME
    computing = [step for step in steps if step.key]
    return SimulationRun(
        run_id=run_id,
        started=started,
        command=shlex.join(
            ["trialflow", "simulate", scenario, "--trials", str(study.trials), "--seed", str(study.seed)]
        ),
        version=__version__,
        source_sha256=source_hash(),
        scenario_sha256="" if content is None else sha256(content),
        libraries=library_versions(),
        tasks=len(computing),
        cached=sum(step.cached for step in computing),
    )


def save(
    store: Store, results: SimulationResults, run: SimulationRun, rendered: dict[str, bytes], content: bytes | None
) -> Path:
    files = rendered | ({} if content is None else {SCENARIO_NAME: content})
    record = {"format": FORMAT, "data": "simulated", "scenario": results.name, "trials": results.trials}
    record |= {"seed": results.seed, **asdict(run), "outputs": {name: sha256(files[name]) for name in sorted(files)}}
    folder = store.out / "simulations" / results.name / run.run_id
    store.publish(files | {RECORD_NAME: encode(record, indent=2)}, folder)
    return folder
