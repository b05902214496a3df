"""A small simulated trial, and the ways in which people save one."""

import csv
import gzip
import io
import json
import zlib

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from trialflow.intake.assemble import assemble
from trialflow.readers.formats import read_table
from trialflow.readers.sources import read_sources
from trialflow.readers.table import Wanted
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.tables import File
from trialflow.schemas.refusal import Refusal


def simulated(patients=40, seed=1):
    """Values have at most 15 digits, as many as a workbook keeps."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": [f"P{number:03}" for number in range(patients)],
            "arm": np.resize(["Placebo", "Drug"], patients),
            "age": random.integers(20, 80, patients).astype(float),
            "site": np.resize(["Zürich", "São Paulo", "None"], patients),
            "sbp": random.normal(0, 12, patients).round(2),
        }
    )
    frame.loc[3::7, "sbp"] = np.nan
    frame.loc[4::11, "site"] = None
    return frame


def plan_keys(path="trial.csv", **tables):
    """The simulated trial's plan. A table given here is laid over the standard one; a key set to None is removed."""
    keys = {
        "study": {"id": "SIM"},
        "data": {"path": path, "id": "id"},
        "treatment": {"column": "arm", "reference": "Placebo"},
        "covariates": {"numeric": ["age"], "categorical": ["site"]},
        "outcomes": [{"name": "sbp", "column": "sbp"}],
    }
    for name, table in tables.items():
        if isinstance(table, dict) and name != "outcomes":
            keys[name] = {key: value for key, value in (keys.get(name, {}) | table).items() if value is not None}
        else:
            keys[name] = table
    return {name: table for name, table in keys.items() if table is not None}


def read_trial(folder, content=None, path="trial.csv", **tables):
    if isinstance(content, pd.DataFrame):
        save(content, folder / path)
    elif content is not None:
        (folder / path).write_bytes(content.encode() if isinstance(content, str) else content)
    plan = build_plan(plan_keys(path, **tables), "plan.toml")
    return assemble(plan, read_sources(plan, folder, None))


def read_columns(content, name, *names, **keys):
    """The named columns, or all, as the reader gives them."""
    table = read_table(content, name, File(path=name, **keys), Wanted(names))
    return {column.name: column for column in table.columns.values()}


def refusal(*arguments, **tables):
    with pytest.raises(Refusal) as caught:
        read_trial(*arguments, **tables)
    return caught.value


def notes(trial):
    return {(note.column, note.description): note.cells for note in trial.summary.interpretations}


def records(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def as_text(frame, separator=",", decimal=".", line_end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\r\n", quoting=quoting)
    lines = []
    for row in [list(frame.columns), *records(frame)]:
        writer.writerow(repr(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row)
        lines.append(text.getvalue().removesuffix("\r\n") + line_end)
        text.seek(0)
        text.truncate()
    return "".join(lines)


def as_workbook(sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [list(rows.columns), *records(rows)] if isinstance(rows, pd.DataFrame) else rows:
            sheet.append(row)
    if edit:
        edit(book)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def as_dataset_json(frame, lines):
    columns = [{"name": name, "label": f"Label of {name}", "dataType": "string"} for name in frame]
    metadata = {"datasetJSONVersion": "1.1.0", "records": len(frame), "name": "SIM", "columns": columns}
    if lines:
        return "".join(json.dumps(line) + "\n" for line in (metadata, *records(frame))).encode()
    return json.dumps(metadata | {"rows": records(frame)}).encode()


ENCODERS = {
    "csv": lambda frame: as_text(frame).encode(),
    "tsv": lambda frame: as_text(frame, "\t").encode(),
    "csv.gz": lambda frame: gzip.compress(as_text(frame).encode()),
    "xlsx": lambda frame: as_workbook({"Data": frame}),
    "json": lambda frame: as_dataset_json(frame, lines=False),
    "ndjson": lambda frame: as_dataset_json(frame, lines=True),
    "dsjc": lambda frame: zlib.compress(as_dataset_json(frame, lines=True)),
    "parquet": lambda frame: frame.to_parquet(),
}
WRITERS = {
    "xpt5": (pyreadstat.write_xport, {"file_format_version": 5}),
    "xpt": (pyreadstat.write_xport, {"file_format_version": 8}),
    "dta": (pyreadstat.write_dta, {}),
    "sav": (pyreadstat.write_sav, {}),
    "zsav": (pyreadstat.write_sav, {"compress": True}),
}
SUFFIXES = (*ENCODERS, *WRITERS)


def save(frame, path, **options):
    suffix = path.name.split(".", 1)[1]
    if suffix in ENCODERS:
        path.write_bytes(ENCODERS[suffix](frame))
    else:
        write, fixed = WRITERS[suffix]
        write(frame, str(path), **fixed, **options)
    return path
