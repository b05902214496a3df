"""What a step's key knows of the code: the folders that it can reach, and the libraries that they import."""

import sys
from importlib import metadata

import pytest
from packaging.utils import canonicalize_name

from support.imports import imported_by, names_imported
from trialflow.audit import software

# They carry work about or show its progress, and return no part of a result. pydantic pins its own core.
CHANGE_NO_RESULT = {
    "dask", "distributed", "filelock", "httpx", "prefect", "prefect_dask", "pydantic_core", "rich", "threadpoolctl",
    "uvicorn",
}  # fmt: skip


def test_every_folder_of_the_package_is_hashed():
    assert {path.parent.name for path in software.PACKAGE.glob("*/__init__.py")} == set(software.FOLDERS)


def test_every_library_that_a_folder_imports_is_in_its_keys():
    distributions = metadata.packages_distributions()
    unlisted = set()
    for folder in software.FOLDERS:
        imported = imported_by(folder, own=False)
        for name in imported - sys.stdlib_module_names - CHANGE_NO_RESULT:
            if not set(map(canonicalize_name, distributions.get(name, [name]))) & set(
                software.library_versions([folder])
            ):
                unlisted.add((folder, name))
    assert unlisted == set()


def test_every_listed_library_is_installed_under_that_name():
    assert "not installed" not in software.library_versions().values()


@pytest.mark.parametrize("folder", software.FOLDERS)
def test_every_folder_that_a_folder_imports_is_in_its_keys(folder):
    assert imported_by(folder) & set(software.FOLDERS) <= software.folders_behind(folder)


@pytest.mark.parametrize(
    ("line", "reached"),
    [
        ("from ....stats.mean.fits import fit", {"stats"}),
        ("from ....stats import means", {"stats"}),
        ("from ....stats.mean.fits \\\n    import fit", {"stats"}),
        ("if True: from .... import stats", {"stats"}),
        ("from ..stats import means", set()),
        ("import trialflow.stats.mean.fits", {"trialflow"}),
        ("'''\nfrom ....stats import means\n'''", set()),
    ],
)
def test_imports_are_found_in_every_form_and_at_any_depth(line, reached):
    assert set(names_imported(line, depth=4)) == reached
