"""JSON records that carry their format's version and their own hash, and have exactly one spelling in bytes."""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..schemas.refusal import Failure

OWN_HASH = "sha256"


class Damaged(Failure):
    """Stored bytes are not those that were written."""


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def utc_now(timespec: str = "seconds") -> str:
    return datetime.now(UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def encode(record: Mapping[str, Any], indent: int | None = None) -> bytes:
    return json.dumps(record, indent=indent, allow_nan=False).encode() + b"\n"


def encode_with_hash(record: Mapping[str, Any], indent: int | None = None) -> bytes:
    """The record with one more key: the hash of its one-line encoding without that key."""
    body = {key: value for key, value in record.items() if key != OWN_HASH}
    return encode(body | {OWN_HASH: sha256(encode(body))}, indent)


def decode_verified(content: bytes, name: str, newest_format: int, indent: int | None = None) -> dict[str, Any]:
    """The record in `content`. Encoding it again must give the same bytes, so that not even white space can change.

    Args:
        content: What `encode_with_hash` wrote, with the same `indent`.
        name: What to call it in a message.
        newest_format: The latest version of its format that this release reads.
    """
    try:
        record = json.loads(content)
        intact = isinstance(record, dict) and encode_with_hash(record, indent) == content
    except (ValueError, RecursionError):
        intact = False
    if not intact:
        raise Damaged(f"{name} was changed: it does not match its own hash.")
    refuse_newer(record.get("format"), newest_format, name)
    return dict(record)


def refuse_newer(version: object, newest_format: int, name: str) -> None:
    if not isinstance(version, int):
        raise Damaged(f"{name} was changed: it has no format version.")
    if version > newest_format:
        raise Failure(
            f"{name} is in format {version}, from a newer trialflow. This one reads formats up to {newest_format}: "
            "upgrade it."
        )
