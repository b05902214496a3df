"""A small simulated trial whose disposition and adverse events can be counted by hand."""

import pandas as pd

from support.reports import SCORE, Report, simulated
from trialflow.intake.assemble import assemble
from trialflow.readers.sources import read_sources
from trialflow.schemas.plan.checks import build_plan

HARMS = {
    "path": "events.csv",
    "where": {"emergent": "Y"},
    "term": "term",
    "group": "system",
    "population": "safety",
    "arm": "received",
    "kinds": {"Serious": {"serious": "Y"}},
}
# Patient 0 was never treated, and patient 1 received the other arm's treatment.
EVENTS = [
    (0, "Gut", "Nausea", "N", "Y"),
    (1, "Gut", "Nausea", "N", "Y"),
    (2, "Gut", "Nausea", "N", "Y"),
    (2, "Skin", "Rash", "N", "N"),
    (20, "Gut", "Nausea", "N", "Y"),
    (20, "Gut", "Nausea", "Y", "Y"),
    (20, "Gut", "Vomiting", "N", "Y"),
    (21, "Skin", "Rash", "Y", "Y"),
]


def patients():
    """20 on placebo, then 30 on the active treatment."""
    frame = simulated({"Placebo": 20, "Active": 30}, complete=True).assign(treated="Y", ended="Completed")
    frame["received"] = ["", "Active", *frame["arm"][2:]]
    frame.loc[0, "treated"] = "N"
    frame.loc[[0, 20, 21, 22], "ended"] = ["Withdrew", "Side effect", "Side effect", "Withdrew"]
    return frame


def events(rows=EVENTS):
    frame = pd.DataFrame(rows, columns=["id", "system", "term", "serious", "emergent"])
    return frame.assign(id=[f"PATIENT-{number:04}" for number in frame["id"]])


def keys_of(folder, frame=None, harms=None, **tables):
    """The plan's tables, once its files are in the folder."""
    (patients() if frame is None else frame).to_csv(folder / "patients.csv", index=False)
    (events() if harms is None else harms).to_csv(folder / "events.csv", index=False)
    keys = {
        "study": {"id": "SIM"},
        "data": {"path": "patients.csv", "id": "id"},
        "treatment": {"column": "arm", "reference": "Placebo"},
        "covariates": {},
        "populations": {"safety": {"label": "Safety", "where": {"treated": "Y"}}},
        "disposition": {"column": "ended", "completed": "Completed"},
        "harms": HARMS,
        "outcomes": [SCORE],
        "analysis": {"estimators": ["unadj"], "primary": "unadj"},
        "bootstrap": {"replicates": 0},
        "report": {"formats": ["rtf"]},
    }
    return keys | {name.removeprefix("plan_"): table for name, table in tables.items()}


def read(folder, *files, **tables):
    plan = build_plan(keys_of(folder, *files, **tables), "plan.toml")
    return assemble(plan, read_sources(plan, folder))


def report(folder, *files, **tables):
    return Report(patients(), folder=folder, **keys_of(folder, *files, **tables))
