"""The memory of `trialflow serve` and of its Prefect server, over many drops of a small simulated trial.

Usage: python benchmarks/service_memory.py [--drops N]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

PLAN = """\
[study]
id = "SIMULATED"
[data]
path = "trial.csv"
id = "patient"
lose_at_most = 5
[treatment]
column = "arm"
reference = "Placebo"
[[outcomes]]
name = "pain"
column = "pain"
estimators = ["unadj"]
primary = "unadj"
[bootstrap]
replicates = 0
[report]
formats = ["rtf"]
"""


def simulated_cut(patients: int) -> pd.DataFrame:
    number = np.arange(patients)
    pain = np.random.default_rng(1).normal(size=patients).round(2)
    return pd.DataFrame({"patient": number, "arm": np.where(number % 2, "Active", "Placebo"), "pain": pain})


def wait_for(service: psutil.Popen, words: str) -> None:
    if not any(words in line for line in service.stdout):
        sys.exit(f"The service ended before it said: {words}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=100)
    drops = parser.parse_args().drops
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plan.toml").write_text(PLAN)
        (folder / "drops").mkdir()
        command = [sys.executable, "-m", "trialflow", "serve", "plan.toml", "--watch", "drops", "--settle", "0.1"]
        with psutil.Popen([*command, "--port", "0"], cwd=folder, stdout=subprocess.PIPE, text=True) as service:
            try:
                wait_for(service, "Serving")
                [server] = service.children()
                print("drops  service MB  server MB  open files")
                for number in range(1, drops + 1):
                    simulated_cut(60 + number).to_csv(folder / "drops" / f"{number}.csv", index=False)
                    wait_for(service, f"Drop {number}.csv: completed")
                    if number == 1 or number % 10 == 0:
                        sizes = [process.memory_info().rss / 1e6 for process in (service, server)]
                        print(f"{number:5} {sizes[0]:11.1f} {sizes[1]:10.1f} {service.num_fds():11}", flush=True)
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
