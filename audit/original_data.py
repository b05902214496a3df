"""Holding a file, a folder or a zip against the hashes of the files that a run analysed."""

import io
from pathlib import Path

from ..readers.deliveries import files_in, is_zip, read_file
from ..schemas.wording import valid_text
from .manifest import Manifest
from .other_programs import ONLY_LINE_ENDS, lines_match_with_other_ends, matches_with_other_line_ends
from .records import file_sha256


def verify_data(manifest: Manifest, data: Path) -> tuple[list[str], list[str]]:
    """Findings and problems."""
    inputs = list(dict.fromkeys((file.name, file.sha256) for file in manifest.data_inputs))
    if data.is_file() and not is_zip(data):
        return _verify_file(data, inputs)
    names = [name for name, _ in inputs]
    findings, problems = [], []
    for name, digest in inputs:
        paths = _candidates(data, name, has_namesakes=names.count(name) > 1)
        if same := next((path for path in paths if _sha256(path) == digest), None):
            findings.append(f"{same} is the file that was analysed.")
        elif converted := [path for path in paths if _was_converted(path, digest)]:
            problems.append(_converted_data(converted[0]))
        else:
            problems.append(f"{paths[0]} is not the file that was analysed." if paths else f"{data} has no {name}.")
    return findings, problems


def _candidates(bundle: Path, name: str, has_namesakes: bool) -> list[Path]:
    """As in a run, a file at the top hides any of its name further down."""
    files = files_in(bundle) if is_zip(bundle) else bundle.rglob("*")
    if not has_namesakes and (bundle / name).is_file():
        return [bundle / name]
    paths = sorted(path for path in files if valid_text(path.name) == name and (is_zip(bundle) or path.is_file()))
    return [bundle / name] if bundle / name in paths and not has_namesakes else paths


def _sha256(path: Path) -> str:
    """A path that is no file is in a zip."""
    return file_sha256(path) if path.is_file() else read_file(path)[0].sha256


def _was_converted(path: Path, digest: str) -> bool:
    if path.is_file():
        return matches_with_other_line_ends(path, digest)
    return lines_match_with_other_ends(io.BytesIO(read_file(path)[1]), digest)


def _verify_file(data: Path, inputs: list[tuple[str, str]]) -> tuple[list[str], list[str]]:
    digest = file_sha256(data)
    # It may have been renamed, but not to the name of another of the run's files.
    renamed = data.name not in dict(inputs)
    same = [name for name, analysed in inputs if analysed == digest and (renamed or name == data.name)]
    if not same and any(matches_with_other_line_ends(data, analysed) for _, analysed in inputs):
        return [], [_converted_data(data)]
    if not same:
        return [], [f"{data} is not the file that was analysed: its SHA-256 is {digest}."]
    findings = [f"{data} is the file that was analysed as {same[0]}."]
    if others := [name for name, analysed in inputs if analysed != digest]:
        findings.append(f"Not checked: {', '.join(others)}. To check every file, give --data their folder.")
    return findings, []


def _converted_data(path: Path) -> str:
    return f"{path} is not the file that was analysed, but differs {ONLY_LINE_ENDS}"
