"""Time and memory of reading simulated trials, and how soon a file past each limit is refused.

Run with `python benchmarks/reading.py [--rows 100000 1000000] [--formats csv parquet]`. Each figure comes from
a process of its own, and leaves out what importing the libraries takes.
"""

import argparse
import gzip
import json
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

FORMATS = ("csv", "csv.gz", "parquet", "ndjson", "xpt", "dta", "sav")
PLAN = """\
study.id = "SIM"
data = {{ path = "{path}", id = "id" }}
treatment = {{ column = "arm", reference = "control" }}
covariates = {{ numeric = ["age", "base"], categorical = {categorical} }}
outcomes = [{{ name = "y", column = "y" }}]
"""


def simulate(rows):
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": [f"P{number:08}" for number in random.permutation(rows)],
            "arm": random.choice(["control", "treated"], rows),
            "age": random.integers(18, 90, rows).astype(float),
            "base": random.normal(140, 15, rows).round(1),
            "site": random.choice([f"Site {number}" for number in range(30)], rows),
            "y": np.where(random.random(rows) < 0.2, np.nan, random.normal(0, 10, rows)),
            "unused": random.choice(["mild", "moderate", "severe"], rows),
        }
    )


def save(frame, path):
    import pyreadstat

    suffix = path.name.split(".", 1)[1]
    if suffix in ("csv", "csv.gz"):
        frame.to_csv(path, index=False, compression={"method": "gzip", "compresslevel": 1} if "gz" in suffix else None)
    elif suffix == "parquet":
        frame.to_parquet(path)
    elif suffix == "xlsx":
        frame.to_excel(path, index=False)
    elif suffix == "ndjson":
        rows = frame.to_json(orient="values", double_precision=15)[1:-1].replace("],[", "]\n[")
        path.write_text(
            json.dumps({"records": len(frame), "columns": [{"name": name} for name in frame]}) + "\n" + rows
        )
    else:
        {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}[suffix](frame, path)
    return path


def plan_for(path, categorical=("site",)):
    plan = path.with_name("plan.toml")
    plan.write_text(PLAN.format(path=path.name, categorical=json.dumps(categorical)))
    return plan


def peak_megabytes():
    # On Linux, ru_maxrss begins at the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure_here(path):
    from trialflow.intake.assemble import assemble
    from trialflow.readers.plan_file import parse_plan, read_plan_bytes
    from trialflow.readers.sources import read_sources
    from trialflow.schemas.refusal import Refusal

    memory, start, refusal = peak_megabytes(), time.perf_counter(), ""
    try:
        plan = parse_plan(read_plan_bytes(path), path.name)
        assemble(plan, read_sources(plan, path.parent, None))
    except Refusal as error:
        refusal = str(error)
    print(json.dumps([time.perf_counter() - start, peak_megabytes() - memory, refusal]))


def measure(plan):
    child = subprocess.run([sys.executable, __file__, "--one", plan], capture_output=True, text=True, check=True)
    return json.loads(child.stdout)


def growth(folder, sizes, formats):
    small, large = sizes
    print(
        f"| format | seconds, {small:,} rows | {large:,} rows | ratio | MB, {small:,} rows | {large:,} rows | ratio |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    frames = [simulate(rows) for rows in sizes]
    for suffix in formats:
        (t0, m0, no0), (t1, m1, no1) = (measure(plan_for(save(frame, folder / f"trial.{suffix}"))) for frame in frames)
        assert not no0 + no1, no0 + no1
        print(f"| {suffix} | {t0:.2f} | {t1:.2f} | {t1 / t0:.1f} | {m0:.0f} | {m1:.0f} | {m1 / m0:.1f} |", flush=True)


def past_the_limits(folder):
    import pandas as pd

    with (folder / "big.csv").open("wb") as file:
        file.truncate(2_100_000_000)
    yield "2 GB", plan_for(folder / "big.csv")
    (folder / "big.csv.gz").write_bytes(gzip.compress(b"P1,control,50,140,Site 1,0.5,mild\n" * 1_000_000) * 70)
    yield "2 GB after decompression", plan_for(folder / "big.csv.gz")
    (folder / "long.csv").write_bytes(b"id,arm,age,base,site,y\n" + b"P1,control,50,140,Site 1,0.5\n" * 5_000_001)
    yield "5 million rows, CSV", plan_for(folder / "long.csv")
    pd.DataFrame({"id": range(5_000_001)}).to_parquet(folder / "long.parquet")
    yield "5 million rows, Parquet", plan_for(folder / "long.parquet")
    frame, path = simulate(100_000), folder / "trial.csv"
    yield "200 levels", plan_for(save(frame.assign(site=frame.index), path))
    wide = frame.assign(**dict.fromkeys("abc", frame.index % 199))
    yield "500 covariate columns", plan_for(save(wide, path), ("a", "b", "c"))
    yield "20 arms", plan_for(save(frame.assign(arm=frame["arm"].mask(frame.index > 9, frame["id"])), path))
    plan = plan_for(path)
    plan.write_text(plan.read_text() + "bootstrap.replicates = 1_000_001")
    yield "1 million replicates", plan
    plan.write_text("#" * 50_000_000)
    yield "1 MB plan", plan


def limits(folder):
    print("\n| past the limit of | seconds to refuse | MB |\n|---|--:|--:|")
    for limit, plan in past_the_limits(folder):
        seconds, memory, refusal = measure(plan)
        assert "limit" in refusal or "at most" in refusal, refusal
        print(f"| {limit} | {seconds:.2f} | {memory:.0f} |", flush=True)


def start_up(folder):
    plan = str(plan_for(save(simulate(169), folder / "trial.csv")))
    commands = {
        "import pandas": ["-c", "import pandas"],
        "import pandas and pandera": ["-c", "import pandera.pandas"],
        "trialflow check, 169 rows": ["-m", "trialflow", "check", plan],
    }
    print("\n| process | seconds, best of 5 |\n|---|--:|")
    for title, words in commands.items():
        command = [sys.executable, *words]
        times = timeit.repeat(
            lambda run=command: subprocess.run(run, capture_output=True, check=True), number=1, repeat=5
        )
        print(f"| {title} | {min(times):.2f} |")


def frames():
    from trialflow.intake.frames import trial_from_frame
    from trialflow.readers.plan_file import parse_plan

    plan = parse_plan(PLAN.format(path="frame", categorical='["site"]').encode(), "plan.toml")
    print("\n| data frame's rows | milliseconds to validate, best of 5 |\n|--:|--:|")
    for rows in (169, 2_000, 20_000, 200_000):
        frame = simulate(rows)
        times = timeit.repeat(lambda frame=frame: trial_from_frame(plan, frame), number=1, repeat=5)
        print(f"| {rows:,} | {1000 * min(times):.1f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs=2, default=(100_000, 1_000_000))
    parser.add_argument("--formats", nargs="*", choices=(*FORMATS, "xlsx"), default=FORMATS)
    parser.add_argument("--one", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        measure_here(arguments.one)
        return
    with tempfile.TemporaryDirectory() as folder:
        growth(Path(folder), arguments.rows, arguments.formats)
        limits(Path(folder))
        start_up(Path(folder))
    frames()


if __name__ == "__main__":
    main()
