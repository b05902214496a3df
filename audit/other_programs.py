"""What other programs do to a run's files.

Git and some transfers convert line ends, and so break every hash. File managers and office programs leave litter.
"""

import hashlib
import re
import shlex
from collections.abc import Iterable
from pathlib import Path

ONLY_LINE_ENDS = (
    "only in line ends, which git (core.autocrlf) and a transfer in text mode convert. Copy the originals again, byte "
    "for byte. To keep git from converting them, commit a .gitattributes with the line `* -text` in their folder."
)
# Only what trialflow writes, since an output folder may also be the root of the user's own project.
GIT_ATTRIBUTES = (
    b"# trialflow verifies these files byte for byte, so git must not convert their line ends.",
    b"/*/ledger.jsonl -text",
    b"/*/????????T??????Z-??????/** -text",
    b"/simulations/*/????????T??????Z-??????/** -text",
)
_LITTER = re.compile(
    r"""
    \.DS_Store | \._.+ | \.localized | Icon\r                        # macOS
    | (eh)?thumbs(_vista)?\.db | desktop\.ini | .+:Zone\.Identifier  # Windows
    | \.directory                                                    # KDE
    | ~\$.+ | ~WR[A-Z]\w+\.tmp                                       # Word and Excel
    | \.~lock\..+\#                                                  # LibreOffice
    """,
    re.VERBOSE | re.IGNORECASE,
)


def as_argument(text: str) -> str:
    """For a command to paste. Double quotes, where they will do, suit cmd and PowerShell as well as bash."""
    quoted = shlex.quote(text)
    return quoted if quoted == text or re.search(r'["$`!\\%]', text) else f'"{text}"'


def protect_from_git(out: Path) -> None:
    """Add to the output folder's .gitattributes the lines that it lacks."""
    path = out / ".gitattributes"
    content = path.read_bytes() if path.exists() else b""
    if lacking := [line + b"\n" for line in GIT_ATTRIBUTES if line not in content.splitlines()]:
        with path.open("ab") as file:
            file.write(b"".join([b"\n" if content else b"", *lacking]))


def as_written(content: bytes) -> bytes:
    """A record with the line ends that trialflow gave it."""
    return content.replace(b"\r\n", b"\n")


def matches_with_other_line_ends(path: Path, sha256: str) -> bool:
    with path.open("rb") as file:
        return lines_match_with_other_ends(file, sha256)


def lines_match_with_other_ends(lines: Iterable[bytes], sha256: str) -> bool:
    """Whether they would have this hash if all ended in LF, or all in CRLF."""
    with_lf, with_crlf = hashlib.sha256(), hashlib.sha256()
    for line in map(as_written, lines):
        with_lf.update(line)
        with_crlf.update(line.replace(b"\n", b"\r\n"))
    return sha256 in (with_lf.hexdigest(), with_crlf.hexdigest())


def is_litter(path: Path) -> bool:
    """Whether it was left beside what was browsed or opened. A folder never is litter: it could hold anything."""
    return bool(_LITTER.fullmatch(path.name)) and not path.is_dir()
