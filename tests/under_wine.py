"""Try the committed trialflow on a Windows Python under Wine. CI does not run this, and Wine is not Windows.

    python tests/under_wine.py FOLDER [STEP ...]

Run it on Linux, with the Python of `make install`. It needs git, micromamba, and Debian's wine, wine64 and
gcc-mingw-w64-x86-64-win32. It sets everything up in FOLDER, and stops at the first check that fails. To take some
steps again, name them. Those in ON_WINDOWS are carried out by this same file, on the Windows Python.
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import warnings
import zipfile
from pathlib import Path

WINE = "/usr/lib/wine/wine64"
README_COMMANDS = ("python -m pip install -c constraints.txt .", "python -m trialflow run examples/demo/plan.toml")
# Wine 8 lacks this library, which wheels written in Rust load.
BCRYPT_PRIMITIVES = """\
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return SystemFunction036(data, size); }
"""

# All paths are relative to FOLDER, so that they suit both systems.
CLONE = Path("fresh clone é")
LINUX_CLONE = Path("linux/trialflow")
DEMO = CLONE / "examples/demo/plan.toml"
DEMO_OUT = CLONE / "reports"
LOOKS = CLONE / "examples/looks"
ESTIMATE = f"""\
import pandas, trialflow
frame = pandas.read_csv({DEMO.with_name("trial.csv").as_posix()!r})
keys = dict(outcome="sbp6", treatment="arm", reference="control", numeric=["age", "ahi"], edition=2)
print(trialflow.estimate(frame, **keys).primary["estimate"].item())
"""
NO_PANGO = "needs the Pango library"


def call(*words, status=0, saying=(), **options):
    """What the command printed, once it is seen to have ended with `status` and to have said all of `saying`."""
    print("$", *words, flush=True)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(list(map(str, words)), text=True, errors="replace", **pipes, **options)
    print(done.stdout, flush=True)
    assert done.returncode == status, f"It ended with status {done.returncode}."
    for phrase in saying:
        assert phrase in done.stdout, f"It did not say: {phrase}"
    assert "Traceback" not in done.stdout
    return done.stdout


def trialflow(*words, **expected):
    """The command of whichever system this is."""
    if sys.platform == "win32":
        return call(Path(sys.executable).with_name("trialflow.exe"), *words, **expected)
    return linux_python("-m", "trialflow", *words, **expected)


def linux_python(*words, **expected):
    environment = os.environ | {"PYTHONPATH": str(LINUX_CLONE.parent.absolute())}
    return call(sys.executable, *words, env=environment, **expected)


def wine(*words, **options):
    def on_drive_z(folder):
        return "Z:" + str(Path(folder).absolute()).replace("/", "\\")

    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")} | {
        "WINEPREFIX": str(Path("prefix").absolute()),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=;winedbg.exe=d",
        "WINEPATH": ";".join(map(on_drive_z, ["venv/Scripts", "python", "python/Library/bin"])),
        "LC_ALL": "C.UTF-8",
    }
    return call(WINE, *words, env=environment, **options)


def fresh(name):
    """A name that is free, so that a step can be taken again."""
    if Path(name).exists():
        Path(name).rename(f"{name}.{time.time_ns()}")
    return Path(name)


def runs(study):
    return sorted(study.glob("2*"))


def ledger(study):
    return [json.loads(line) for line in (study / "ledger.jsonl").read_bytes().splitlines()]


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.2)


def replays(run, *phrases):
    trialflow(
        "verify", run, "--replay", saying=["The stored data has the run's fingerprint", "Rendered again", *phrases]
    )


# On Linux.


def set_up():
    wine("wineboot", "-i")
    wine("winecfg", "-v", "win10")
    from_conda_forge = "--override-channels", "-c", "conda-forge", "--platform", "win-64"
    call("micromamba", "create", "-y", "-q", "-p", Path("python").absolute(), *from_conda_forge, "python=3.13")
    library = "prefix/drive_c/windows/system32/bcryptprimitives.dll"
    Path("bcrypt.c").write_text(BCRYPT_PRIMITIVES)
    call("x86_64-w64-mingw32-gcc", "-shared", "-o", library, "bcrypt.c", "-ladvapi32")
    # It also aborts in these two, and Python can do without them.
    Path("python/DLLs/_wmi.pyd").unlink()
    copying = Path("python/Lib/shutil.py")
    source = copying.read_bytes().replace(b'hasattr(_winapi, "CopyFile2")', b"False")
    copying.unlink()  # it may be a hard link into micromamba's cache
    copying.write_bytes(source)
    wine("python/python.exe", "-m", "venv", "venv")
    wine("--version")
    wine("python", "-c", "import platform, sys; print(sys.executable, sys.version, platform.platform())")


def readme():
    """Its two commands, in cmd, in a clone made as Git for Windows makes one."""
    repository = Path(__file__).resolve().parents[1]
    call("git", "clone", "-q", "-c", "core.autocrlf=true", repository, fresh(CLONE))
    call("git", "clone", "-q", repository, fresh(LINUX_CLONE))
    install, run = README_COMMANDS
    wine("cmd", "/c", install, cwd=CLONE)
    wine("cmd", "/c", run, cwd=CLONE, saying=["difference in means -5.2 mmHg", NO_PANGO])
    [written] = runs(DEMO_OUT / "DEMO")
    assert sorted(path.name for path in written.glob("report.*")) == ["report.docx", "report.html"]
    assert "report.pdf" not in (written / "manifest.json").read_text() + (written.parent / "index.html").read_text()


def linux_begins():
    """It replays the demo from Windows, and begins a study for Windows to carry on."""
    replays(runs(DEMO_OUT / "DEMO")[0], "identical in text and tables: report.docx, report.html")
    Path("estimate.txt").write_text(linux_python("-c", ESTIMATE))
    out = fresh("both")
    trialflow("lock", LOOKS / "plan.toml", "--out", out)
    trialflow("run", LOOKS / "plan.toml", "--out", out)


def linux_ends():
    """From the archive that Windows wrote, with its amendment and its look."""
    out = fresh("unpacked")
    with zipfile.ZipFile("both.zip") as archive:
        archive.extractall(out)
    replays(runs(out / "LOOKS")[1])
    trialflow("run", LOOKS / "plan.toml", "--data", LOOKS / "september.csv", "--final", "--out", out)
    trialflow("history", "LOOKS", "--out", out, saying=["Interim look 3"])
    trialflow("verify", out / "LOOKS")


# On Windows.


def replay():
    replays(runs(DEMO_OUT / "DEMO")[0], "identical byte for byte: ard.csv", "report.docx, report.html")
    trialflow("verify", CLONE / "reports/example")


def windows_carries_on():
    out = Path("both")
    replays(runs(out / "LOOKS")[0], "Not compared: report.pdf")
    # As an editor on Windows saves it.
    plan = Path("looks.toml")
    plan.write_text((LOOKS / "plan.toml").read_text().replace("target = 240", "target = 250"))
    trialflow("lock", plan, "--reason", "Protocol 2", "--out", out)
    trialflow("run", plan, "--data", LOOKS / "june.csv", "--out", out)
    second = runs(out / "LOOKS")[1]
    assert second.name in (out / "LOOKS/index.html").read_text(encoding="utf-8")
    assert "formats" not in (second / "replay.json").read_text()
    trialflow("history", "LOOKS", "--out", out, saying=["locked", "Interim look 2"])
    trialflow("archive", "LOOKS", "--to", fresh("both.zip"), "--out", out)


def releases():
    """What each release stored on Linux."""
    for study in CLONE.glob("tests/audit/release-*/*/ledger.jsonl"):
        trialflow("verify", runs(study.parent)[-1], "--replay", saying=["Replayed with no cache"])


def commands():
    folder = fresh("commands")
    folder.mkdir()
    out, whole_trial = folder / "reports", CLONE / "examples/whole-trial/plan.toml"
    trialflow("init", DEMO.with_name("trial.csv"), "--out", folder / "plan.toml")
    assert '"../fresh clone é/examples/demo/trial.csv"' in (folder / "plan.toml").read_text(encoding="utf-8")
    trialflow("check", DEMO, saying=["the plan and its data are valid"])
    trialflow("sap", whole_trial, "--to", folder, saying=[NO_PANGO, "sap.docx"])
    trialflow("simulate", "small-trial", "--trials", 20, "--out", out, saying=[NO_PANGO])

    plan = folder / "with-pdf.toml"
    plan.write_text(DEMO.read_text() + '[report]\nformats = ["pdf"]\n')
    data = DEMO.with_name("trial.csv")
    trialflow("run", plan, "--data", data, "--out", out, status=2, saying=[NO_PANGO, "Or do without the PDF"])

    run = Path(trialflow("run", whole_trial, "--out", out).splitlines()[-1])
    trialflow("listings", run, "--to", folder / "listings", saying=[NO_PANGO, "serious.rtf"])
    # conda-forge has no OpenSSH for Windows.
    trialflow("sign", run, "--meaning", "Approved", "--key", plan, status=1, saying=["OpenSSH Client"])
    trialflow("void", run, "--reason", "Unblinded too soon ≤ 1 day")
    trialflow("history", "--out", out, saying=["refused", "listed", "voided"])
    trialflow("verify", run.parent)
    assert not list(folder.rglob("*.pdf"))


def qualify():
    trialflow("qualify", "--to", fresh("qualified"), saying=["Qualification passed", "does not cover PDFs"])


def from_python():
    import trialflow as package

    on_linux = float(Path("estimate.txt").read_text())
    assert abs(float(call(sys.executable, "-c", ESTIMATE)) - on_linux) < 1e-9
    with warnings.catch_warnings(record=True) as raised:
        run = package.run(DEMO, out=DEMO_OUT)
    assert (run / "report.docx").is_file()
    assert any(NO_PANGO in str(warning.message) for warning in raised)


def started(log, *words):
    print("$", *words, flush=True)
    with Path(log).open("wb") as file:
        options = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        return subprocess.Popen([sys.executable, *map(str, words)], **options)


def is_let_go(path):
    """Windows does not rename a file that a process has open."""
    try:
        path.rename(path)
    except PermissionError:
        return False
    return True


def kill():
    """A killed command leaves no server, and the next run enters it. A run whose caller is killed enters itself."""
    out = fresh("killed")
    log = out / ".store/prefect/server.log"
    command = started("killed.log", "-m", "trialflow", "run", DEMO, "--out", out)
    wait_for(lambda: list(out.glob(".store/cache/*")))
    assert not is_let_go(log)
    command.kill()
    wait_for(lambda: is_let_go(log), seconds=60)

    cached = len(list(out.glob(".store/cache/*")))
    caller = started("caller.log", "-c", f"import trialflow; trialflow.run({str(DEMO)!r}, out={str(out)!r})")
    wait_for(lambda: len(list(out.glob(".store/cache/*"))) > cached)
    caller.kill()
    wait_for(lambda: is_let_go(log), seconds=60)
    wait_for(lambda: len(ledger(out / "DEMO")) == 2, seconds=60)
    assert [entry["status"] for entry in ledger(out / "DEMO")] == ["interrupted", "interrupted"]


def serve():
    drops, log = fresh("drops"), Path("serve.log")
    drops.mkdir()
    options = "--out", DEMO_OUT, "--watch", drops, "--settle", 1, "--cron", "0 6 1 7 *", "--timezone", "Europe/London"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        trialflow("serve", DEMO, *options, "--port", taken.getsockname()[1], status=1, saying=["is in use"])

    # No console is there to take a Ctrl-C, so the service raises its own when a file appears.
    stop = fresh("stop")
    program = (
        "import os, signal, sys, threading, time; from trialflow.cli.main import main\n"
        "def press():\n"
        f"    while not os.path.exists({str(stop)!r}): time.sleep(0.2)\n"
        f"    signal.raise_signal({signal.SIGINT.value})\n"
        "threading.Thread(target=press, daemon=True).start(); sys.exit(main())"
    )
    service = started(log, "-c", program, "serve", DEMO, *options, "--port", 0)

    def has_said(phrase):
        assert service.poll() is None, log.read_text()
        return phrase in log.read_text()

    try:
        wait_for(lambda: has_said("Serving DEMO"))
        with DEMO.with_name("trial.csv").open("rb") as data, (drops / "cut.csv").open("wb", buffering=0) as drop:
            shutil.copyfileobj(data, drop)
            wait_for(lambda: has_said("a program has it open for writing"))
        wait_for(lambda: has_said("Drop cut.csv: completed"))
        stop.touch()
        assert service.wait(60) == 0
    finally:
        service.kill()
        print(log.read_text())
    assert is_let_go(DEMO_OUT / ".store/prefect/server.log")


ON_WINDOWS = [replay, windows_carries_on, releases, commands, from_python, kill, serve, qualify]
STEPS = [set_up, readme, replay, linux_begins, windows_carries_on, linux_ends, *ON_WINDOWS[2:]]

if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.stdout.reconfigure(encoding="utf-8")
    by_name = {step.__name__: step for step in STEPS}
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    for name in sys.argv[2:] or by_name:
        if sys.platform == "win32":
            by_name[name]()
            continue
        began = time.monotonic()
        if by_name[name] in ON_WINDOWS:
            wine("python", "-P", __file__, ".", name)
        else:
            by_name[name]()
        print(f"PASSED {name}, in {time.monotonic() - began:.0f} s", flush=True)
