"""A plan's files in a folder of any depth, or in a zip."""

import hashlib
import zipfile

import pytest

from support.pipeline import PLAN
from trialflow import Refusal
from trialflow.readers.deliveries import hash_of, input_paths, read_file
from trialflow.readers.plan_file import parse_plan
from trialflow.schemas import limits

CONTENT = b"patient,arm\n" + b"1,placebo\n" * 100
JOINED = parse_plan(
    PLAN.replace(
        "[treatment]", '[[data.join]]\npath = "scores.csv"\ncolumns = { pain = "pain" }\n\n[treatment]'
    ).encode(),
    "plan.toml",
)


def zipped(folder, *names, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(folder / "June.ZIP", "w", method) as archive:
        for name in names:
            archive.writestr(name, CONTENT)
    return folder / "June.ZIP"


def read_all(bundle):
    return [read_file(path) for path in input_paths(JOINED, bundle.parent, bundle)]


@pytest.mark.parametrize("within", ["", "export/", "./a/b/", "export\\", "/export/"])
def test_a_zip_gives_its_files_as_they_are_however_it_was_made(tmp_path, within):
    bundle = zipped(tmp_path, f"{within}trial.csv", f"{within}scores.csv", "__MACOSX/export/trial.csv", "notes/")
    digest = hashlib.sha256(CONTENT).hexdigest()
    assert [(file.name, file.sha256, content) for file, content in read_all(bundle)] == [
        (name, digest, CONTENT) for name in ("trial.csv", "scores.csv")
    ]
    assert [hash_of(path) for path in input_paths(JOINED, tmp_path, bundle)] == [digest] * 2
    assert list(tmp_path.iterdir()) == [bundle]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["march/trial.csv", "june/trial.csv"], "has 2 files named trial.csv"),
        (["june/trial.csv", "march/scores.csv"], "scores.csv: the zip has no such file"),
        (["../trial.csv"], "trial.csv: the zip has no such file"),
        (["trial.csv", "./trial.csv"], "two files under one name"),
    ],
)
def test_files_that_are_absent_or_could_be_of_two_cuts_are_refused(tmp_path, names, cause):
    with pytest.raises(Refusal, match=cause):
        read_all(zipped(tmp_path, *names))


def test_a_zip_with_any_byte_changed_or_its_end_cut_off_gives_the_true_content_or_a_refusal(tmp_path):
    bundle = zipped(tmp_path, "trial.csv", "scores.csv")
    whole = bundle.read_bytes()
    flipped = [
        whole[:at] + bytes([whole[at] ^ mask]) + whole[at + 1 :] for at in range(len(whole)) for mask in (1, 255)
    ]
    refused = 0
    for content in [*flipped, *(whole[:length] for length in range(0, len(whole), 9))]:
        bundle.write_bytes(content)
        try:
            assert [content for _, content in read_all(bundle)] == [CONTENT] * 2
        except Refusal:
            refused += 1
    assert refused > len(whole)


def test_a_zip_past_a_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    with pytest.raises(Refusal, match="another method than deflate"):
        read_all(zipped(tmp_path, "trial.csv", method=zipfile.ZIP_LZMA))
    bundle = zipped(tmp_path, "trial.csv", "scores.csv")
    monkeypatch.setattr(limits, "FILE_BYTES", len(CONTENT) - 1)
    with pytest.raises(Refusal, match="is larger, once decompressed, than the limit"):
        read_all(bundle)
    monkeypatch.setattr(limits, "FILES_DELIVERED", 1)
    with pytest.raises(Refusal, match="holds more than 1 files"):
        read_all(bundle)
