import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.public_data import ROOT
from trialflow.audit import software

PACKAGES = [path.parent for path in ROOT.glob("*/__init__.py")]


@pytest.mark.slow
def test_the_wheel_holds_every_module_template_and_case_and_nothing_else(tmp_path):
    # From a copy, since a build leaves folders behind in its source.
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "reports"))
    # With no --wheel, it builds the sdist, and then the wheel from that alone.
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    expected = [*source.glob("*.py"), source / "py.typed"]
    expected += [path for package in PACKAGES for path in (source / package.name).rglob("*") if path.is_file()]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {f"trialflow/{path.relative_to(source).as_posix()}" for path in expected}
    # Otherwise an installed copy would have another source hash than the checkout.
    hashed = [path for folder in ("", *software.FOLDERS) for path in software.source_files(folder)]
    assert held - {"trialflow/py.typed"} == {f"trialflow/{path.relative_to(ROOT).as_posix()}" for path in hashed}


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    pins = (ROOT / "constraints.txt").read_text().splitlines()
    lines = [line.partition(";")[0] for line in pins if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pinned = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            is_for_intel_macs = "darwin" in str(requirement.marker)
            assert is_for_intel_macs or pinned[canonicalize_name(requirement.name)] in requirement.specifier
