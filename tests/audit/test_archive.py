"""`trialflow archive`, and the software that a run keeps for it."""

import base64
import csv
import hashlib
import io
import re
import shutil
import stat
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.following import blocks
from support.pipeline import MARKER, Study, files_holding, manifest_of
from support.public_data import ROOT
from trialflow.audit import environment, software
from trialflow.audit.archive import study as archiving
from trialflow.audit.ledger import Ledger, Lock
from trialflow.audit.store import Store

RELEASED = Path(__file__).parent / "release-f8f4c03"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Today's run of SIM after two of the first release, in one output folder with two other studies."""
    study = Study(tmp_path_factory.mktemp("archived"))
    for sample in (Path(__file__).parent / "format1", RELEASED):
        shutil.copytree(sample, study.out, copy_function=shutil.copyfile, dirs_exist_ok=True)
    run = study.sealed_run()
    (Store(study.out).folder("prefect") / "password").write_text("trialflow:SECRETWORD")
    return run


@pytest.fixture
def shared(made, tmp_path):
    return shutil.copytree(made.parents[1], tmp_path / "shared", copy_function=shutil.copyfile)


@pytest.fixture
def target(tmp_path):
    (tmp_path / "vault").mkdir()
    return tmp_path / "vault" / "study.zip"


def unpacked(target):
    shutil.unpack_archive(target, target.parent / "unpacked")
    return target.parent / "unpacked"


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def page_of(folder):
    return " ".join((folder / "README.txt").read_text().split())


@pytest.mark.slow
def test_unpacked_elsewhere_it_verifies_and_replays_as_the_same_code(made, shared, target, trialflow):
    (shared / "SIM" / "index.html").write_text("derived")
    status, output = trialflow("archive", "SIM", "--out", shared, "--to", target)
    assert status == 0, output
    assert hashlib.sha256(target.read_bytes()).hexdigest() in output
    copy = unpacked(target)
    assert files_in(copy / "SIM") | {"index.html": b"derived"} == files_in(shared / "SIM")
    shutil.rmtree(shared)
    commands = re.findall(r"(?m)^  \.\./replay/bin/trialflow verify (\S+) (.*)", (copy / "README.txt").read_text())
    checks = [trialflow("verify", copy / folder, *options.split()) for folder, options in commands]
    assert [status for status, _ in checks] == [0, 0]
    assert "identical byte for byte" in checks[1][1]
    assert not re.search("cannot be replayed|later entries|other code", checks[0][1] + checks[1][1])

    earlier = sorted(path.name for path in copy.glob("SIM/2*") if path.name != made.name)
    for said in (output, page_of(copy)):
        assert f"lacks the software of 2 runs ({', '.join(earlier)})" in said
    assert [path.parent.name for path in copy.glob("trialflow-software/*/*.whl")] == ["2"]
    pins = (copy / "trialflow-software/2/requirements.txt").read_text().splitlines()
    assert pins[0].endswith(f"Python {sys.version.split()[0]}. Every distribution that it needs.")
    assert dict(pin.split("==") for pin in pins[1:]) == manifest_of(made)["distributions"]


@pytest.mark.slow
def test_it_is_private_and_holds_nothing_of_the_server_or_of_another_study(shared, target, trialflow):
    assert trialflow("archive", shared / "LOOKS", "--to", target)[0] == 0
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    with zipfile.ZipFile(target) as packed:
        modes = [member.external_attr >> 16 for member in packed.infolist() if member.filename.startswith(".store/")]
    assert {mode & 0o077 for mode in modes} == {0}
    copy = unpacked(target)
    assert {path.name for path in (copy / ".store").iterdir()} == {".gitignore", "format.json", "heads", "objects"}
    assert [files_holding(text, copy) for text in ("SECRETWORD", MARKER, "KINDS", '"SIM"')] == [[]] * 4
    named = b"".join(files_in(shared / "LOOKS").values()).decode()
    assert [path.name for path in (copy / ".store/objects").iterdir() if path.name not in named] == []
    assert trialflow("verify", copy / "LOOKS")[0] == 0


@pytest.mark.slow
def test_without_data_it_keeps_the_software_and_nothing_of_a_patient(shared, target, trialflow):
    assert files_holding(MARKER, shared)
    assert trialflow("archive", shared / "SIM", "--to", target, "--without-data")[0] == 0
    copy = unpacked(target)
    assert not (copy / ".store").exists()
    assert files_holding(MARKER, copy) == []
    assert len(list(copy.glob("trialflow-software/*/*.whl"))) == 1
    status, output = trialflow("verify", copy / "SIM")
    assert (status, "3 runs cannot be replayed" in output, "cannot be replayed" in page_of(copy)) == (0, True, True)


def test_with_no_store_the_data_must_be_left_out_on_purpose(out, target, trialflow):
    shutil.rmtree(out / ".store")
    status, output = trialflow("archive", out / "SIM", "--to", target)
    assert (status, "--without-data" in output, target.exists()) == (2, True, False)
    assert trialflow("archive", out / "SIM", "--to", target, "--without-data")[0] == 0


def test_runs_that_are_older_than_their_store_are_archived_as_they_verify(out, target, trialflow):
    shutil.rmtree(out / ".store")
    Store.create(out)
    status, output = trialflow("archive", out / "SIM", "--to", target)
    assert (status, "2 runs cannot be replayed" in output) == (0, True)
    status, output = trialflow("verify", unpacked(target) / "SIM")
    assert (status, "2 runs cannot be replayed" in output, "may have later entries" in output) == (0, True, True)


@pytest.mark.parametrize("damage", ["file", "folder", "object", "ledger"])
def test_a_damaged_study_is_archived_only_on_demand_and_stays_damaged(out, run, ledger, target, trialflow, damage):
    {
        "file": lambda: (run / "estimates.csv").write_bytes(b"better"),
        "folder": lambda: shutil.rmtree(run),
        "object": (out / ".store/objects" / manifest_of(run)["inputs"][0]["stored"]).unlink,
        "ledger": lambda: ledger.write_bytes(ledger.read_bytes()[:-9]),
    }[damage]()
    status, output = trialflow("archive", out / "SIM", "--to", target)
    assert (status, "was not archived" in output, list(target.parent.iterdir())) == (1, True, [])
    status, output = trialflow("archive", out / "SIM", "--to", target, "--despite-damage")
    assert (status, "does NOT verify" in output) == (0, True)
    copy = unpacked(target)
    assert "DID NOT VERIFY" in page_of(copy)
    assert files_in(copy / "SIM") == files_in(out / "SIM")
    assert trialflow("verify", copy / "SIM")[0] == 1


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("SIM/ledger.jsonl", "already exists"),
        ("SIM", "already exists"),
        ("nowhere/study.zip", "there is no folder"),
        ("SIM/study.zip", "is within"),
        ("{run}/tables/study.zip", "is within"),
        (".store/study.zip", "is within"),
    ],
)
def test_an_unusable_place_is_refused_and_nothing_changes(out, run, trialflow, name, said):
    before = files_in(out)
    status, output = trialflow("archive", out / "SIM", "--to", out / name.format(run=run))
    assert (status, said in output, files_in(out)) == (2, True, before)


def test_a_disk_that_fills_leaves_no_file(out, target, trialflow):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        status, output = trialflow("archive", out / "SIM", "--to", target)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, "File too large" in output, list(target.parent.iterdir())) == (2, True, [])


@pytest.fixture
def meanwhile(monkeypatch):
    """Do something after the study was verified, and before the zip is written."""

    def arrange(action, real=archiving.pack):
        monkeypatch.setattr(archiving, "pack", lambda *arguments: (action(), real(*arguments)))

    return arrange


def test_what_is_entered_meanwhile_is_left_out_whole(out, run, target, trialflow, meanwhile):
    ledger = Ledger(out / "SIM")
    head = ledger.read().head

    def go_on():
        shutil.copytree(run, run.with_name("20990101T000000Z-abcdef"))
        ledger.append(Lock(study="SIM", user="another", plan_sha256="0" * 64))

    meanwhile(go_on)
    assert trialflow("archive", ledger.folder, "--to", target)[0] == 0
    status, output = trialflow("verify", unpacked(target) / "SIM")
    assert (status, f"Ledger head: {head}" in output) == (0, True)


def test_a_file_that_takes_the_name_meanwhile_is_kept(out, target, trialflow, meanwhile):
    meanwhile(lambda: target.write_bytes(b"theirs"))
    assert trialflow("archive", out / "SIM", "--to", target)[0] == 2
    assert files_in(target.parent) == {target.name: b"theirs"}


def test_a_file_that_changes_meanwhile_is_not_archived(out, run, target, trialflow, meanwhile):
    meanwhile(lambda: (run / "estimates.csv").write_bytes(b"better"))
    status, output = trialflow("archive", out / "SIM", "--to", target)
    assert (status, "changed after it was verified" in output, files_in(target.parent)) == (1, True, {})


def test_a_folder_of_several_studies_is_refused(target, trialflow):
    status, output = trialflow("archive", RELEASED, "--to", target)
    assert (status, "one study" in output) == (2, True)


@pytest.mark.slow
def test_the_manuals_recipe_removes_one_study_whole_and_spares_the_others(shared, trialflow, monkeypatch):
    store = Store(shared)
    store.keep(f"what a failed run stored of {MARKER}".encode())
    for name in ("details/run.txt", "watch/state.json", "prefect/prefect.db", "places/SIM/run"):
        (store.root / name).parent.mkdir(parents=True, exist_ok=True)
        (store.root / name).write_text(MARKER)
    (kept_place := store.root / "places/LOOKS").mkdir()
    [recipe] = blocks("bash", "docs/audit.md")
    shell = f'trialflow() {{ "{sys.executable}" -m trialflow "$@"; }}\n{recipe}'
    monkeypatch.chdir(shared.parent)
    out = shared.rename("reports").resolve()
    subprocess.run(["bash", "-c", shell.replace("DEMO", "SIM")], check=True, capture_output=True)
    assert list(out.parent.iterdir()) == [out]
    assert files_holding(MARKER, out) + files_holding('"SIM"', out) + list(out.rglob("SIM")) == []
    assert (out / kept_place.relative_to(shared)).is_dir()
    assert stat.S_IMODE((out / ".store").stat().st_mode) == 0o700
    for study in ("KINDS", "LOOKS"):
        status, output = trialflow("verify", out / study)
        assert (status, "The store holds all" in output) == (0, True)


@pytest.mark.slow
def test_the_manifest_has_what_trialflow_needs_at_any_depth_and_no_tool_of_ours(made):
    recorded = manifest_of(made)["distributions"]
    direct = [*PROJECT["project"]["dependencies"], *PROJECT["project"]["optional-dependencies"]["dask"]]
    assert {canonicalize_name(Requirement(line).name) for line in direct} <= recorded.keys()
    # Through Numba, through Dask, and through the extra in Prefect's httpx[http2].
    assert {"llvmlite", "distributed", "hpack"} <= recorded.keys()
    assert not {"trialflow", "pytest", "ruff", "playwright"} & recorded.keys()
    assert recorded["numpy"] == metadata.version("numpy")


def test_markers_extras_and_circles_are_followed(tmp_path, monkeypatch):
    requires = {
        "zq_top": ["zq.Middle[more]", 'zq-old; python_version < "3"', 'zq-test; extra == "test"', "zq-absent", "=="],
        "zq_middle": ['zq-leaf; extra == "more"', "zq-top"],
    } | {name: [] for name in ("zq_leaf", "zq_old", "zq_test")}
    for name, lines in requires.items():
        (folder := tmp_path / f"{name}-1.0.dist-info").mkdir()
        headers = [f"Name: {name}", "Version: 1.0", *(f"Requires-Dist: {line}" for line in lines)]
        (folder / "METADATA").write_text("\n".join(headers))
    monkeypatch.syspath_prepend(tmp_path)
    assert environment.needed_for(["zq-top"]) == dict.fromkeys(["zq-leaf", "zq-middle", "zq-top"], "1.0")


@pytest.mark.slow
def test_the_stored_wheel_is_the_runs_own_code_and_is_true_to_its_record(made, tmp_path):
    source_sha256 = manifest_of(made)["source_sha256"]
    [wheel] = (made.parents[1] / ".store/software").iterdir()
    assert wheel.name == f"{source_sha256}.whl"
    shutil.unpack_archive(wheel, tmp_path, "zip")
    files = files_in(tmp_path)
    [record] = (name for name in files if name.endswith("/RECORD"))
    listed = {name: digest for name, digest, _ in csv.reader(io.StringIO(files.pop(record).decode())) if digest}
    digests = {name: base64.urlsafe_b64encode(hashlib.sha256(content).digest()) for name, content in files.items()}
    assert listed == {name: f"sha256={digest.decode().rstrip('=')}" for name, digest in digests.items()}
    [installed] = metadata.distributions(path=[str(tmp_path)])
    assert {script.name: script.value for script in installed.entry_points} == PROJECT["project"]["scripts"]
    assert set(PROJECT["project"]["dependencies"]) < set(installed.requires)
    script = "from trialflow.audit.software import *; print(PACKAGE.parent, source_hash())"
    printed = subprocess.check_output([sys.executable, "-S", "-c", script], cwd=tmp_path, text=True)
    assert printed.split() == [str(tmp_path), source_sha256]


def test_the_hash_covers_what_a_built_wheel_holds():
    patterns = ["*.py", *PROJECT["tool"]["setuptools"]["package-data"]["trialflow"]]
    shipped = {
        path.relative_to(ROOT).as_posix() for pattern in patterns for path in ROOT.glob(pattern) if path.is_file()
    }
    assert software.read_source().keys() == {name for name in shipped if "__pycache__" not in name} - {"py.typed"}


def test_source_is_kept_once_under_its_own_hash_and_a_damaged_copy_is_replaced(tmp_path, monkeypatch):
    module = tmp_path / "package" / "audit" / "module.py"
    module.parent.mkdir(parents=True)
    module.write_text("first = 1")
    monkeypatch.setattr(software, "PACKAGE", tmp_path / "package")
    store, first = Store.create(tmp_path / "out"), software.source_hash()
    environment.keep_own_source(store)
    written = store.wheel(first).stat().st_ino
    module.with_suffix(".py.orig").write_text("a stray file")
    environment.keep_own_source(store)
    assert [path.stat().st_ino for path in store.wheel(first).parent.iterdir()] == [written]

    module.write_text("second = 2")
    second = software.source_hash()
    shutil.copy(store.wheel(first), store.wheel(second))
    assert environment.stored_wheel(store, second) is None
    environment.keep_own_source(store)
    for digest, source in ((first, b"first = 1"), (second, b"second = 2")):
        with zipfile.ZipFile(store.wheel(digest)) as wheel:
            assert wheel.read("trialflow/audit/module.py") == source
