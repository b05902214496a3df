"""Signed entries of the ledger. OpenSSH's `ssh-keygen` does all the cryptography, and alone opens a private key."""

import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from ..schemas.refusal import Failure, Refusal
from .attempts import as_sole_writer
from .ledger import Ledger, LedgerContents, Lock, Signature

# OpenSSH signs this too, so a signature made for git or for a login is worth nothing here.
NAMESPACE = "trialflow"
# ssh-keygen's exit status for an option that it does not know. For a faulty signature or file, it is 255.
_USAGE_STATUS = 1
_SIGNATURE_KEY = b', "signature": '
_INSTALL = (
    "Signatures need ssh-keygen, from OpenSSH 8.9 or later, and it is not on the PATH. Install it with "
    "`sudo apt install openssh-client` on Debian or Ubuntu, `sudo dnf install openssh` on Fedora or Red Hat, or "
    "`conda install -c conda-forge openssh`. It comes with macOS, and is Windows' optional feature OpenSSH Client."
)

Signable = TypeVar("Signable", Lock, Signature)


@dataclass(frozen=True)
class CheckedSignature:
    entry: Lock | Signature
    key: str  # its type and fingerprint; blank if the signature does not fit the entry
    # The names, or patterns such as *@example.org, under which the allowed signers accept the key. Empty if revoked.
    principals: tuple[str, ...] = ()
    revoked: bool = False
    objections: tuple[str, ...] = ()  # what ssh-keygen said of the allowed signers, such as that a key had expired

    @property
    def signer(self) -> str:
        """Blank if the key is accepted only under a pattern, which names nobody."""
        return next((name for name in self.principals if not set(name) & set("*?!")), "")


def statement(entry: Lock | Signature) -> bytes:
    """What is signed: the entry's line up to its signature. It holds the time, and the ledger's head before it."""
    return entry.line.partition(_SIGNATURE_KEY)[0]


def enter(ledger: Ledger, entry: Signable, key: Path | None, check: Callable[[], None] = lambda: None) -> Signable:
    """Add the entry to the ledger, signed if there is a key.

    `check` may raise to refuse it. It is called under the study's lock, and again if another entry comes first.
    """
    ledger.refuse_namesake()
    while True:
        with as_sole_writer(ledger.store, entry.study), ledger.lock():
            check()
            draft = ledger.linked(entry)
            if key is None:
                return ledger.write(draft)
        # With no lock held, since a prompt for a passphrase may wait for hours. If the head moves, it is signed again.
        signed = draft.model_copy(update={"signature": _sign(statement(draft), key)})
        with as_sole_writer(ledger.store, entry.study), ledger.lock():
            if ledger.linked(entry).previous == draft.previous:
                return ledger.write(signed)


def signed_entries(contents: LedgerContents) -> list[Lock | Signature]:
    return [
        entry
        for entry in contents.entries
        if isinstance(entry, Signature) or (isinstance(entry, Lock) and entry.signature)
    ]


def check_signatures(
    contents: LedgerContents, signers: Path | None = None, revoked: Path | None = None
) -> list[CheckedSignature]:
    """Every signature in the ledger, held against its own entry, a list of allowed signers and one of revoked keys."""
    with TemporaryDirectory() as folder:
        revocations = _revocation_list(revoked, Path(folder) / "revoked") if revoked else None
        return [_check(entry, signers, revocations) for entry in signed_entries(contents)]


def signing_key(entry: Lock | Signature) -> str:
    """The type and fingerprint of the key that signed the entry."""
    return _check(entry, None, None).key


def broken(checked: list[CheckedSignature]) -> list[str]:
    return [
        f"The signature in entry {signature.entry.number} of the ledger is not valid: that entry, or one before it, "
        "was rewritten."
        for signature in checked
        if not signature.key
    ]


def refuse_unless_file(path: Path, option: str) -> None:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises, and quotes the name, if that is too long)
        # Without the path, in case the key itself was given in its place.
        raise Refusal(f"{option} does not name a file. Give the file's path.")


def _sign(message: bytes, key: Path) -> str:
    # From a file, which leaves the terminal to ssh-keygen for asking a passphrase, a PIN or a touch of the token.
    with _as_file(message, "statement") as file:
        command = [_program(), "-Y", "sign", "-q", "-f", str(key), "-n", NAMESPACE, str(file)]
        if subprocess.run(command, check=False).returncode:
            raise Refusal(
                f"ssh-keygen could not sign with {key}, for the reason above, so nothing was entered in the ledger. It "
                "needs OpenSSH 8.9 or later, and a private key that only you can read or the public half of one that "
                "ssh-agent holds."
            )
        return file.with_suffix(".sig").read_text(encoding="ascii")


def _check(entry: Lock | Signature, signers: Path | None, revocations: Path | None) -> CheckedSignature:
    message = statement(entry)
    with _as_file(entry.signature.encode(errors="replace"), "signature") as file:
        fits = _ssh_keygen("-Y", "check-novalidate", "-n", NAMESPACE, "-s", file, message=message)
        if fits.returncode:
            return CheckedSignature(entry, "")
        # ssh-keygen gives the key's type and fingerprint only in this sentence.
        checked = CheckedSignature(entry, fits.stdout.decode(errors="replace").partition(" signature with ")[2].strip())
        if signers is None:
            return checked
        # As git does, so that a key which has since expired still vouches for what it signed.
        signed_at = datetime.fromisoformat(entry.entered).astimezone(UTC)
        listed = "-f", signers, f"-Overify-time={signed_at:%Y%m%d%H%M%S}", "-s", file

        def verify(name: str, *options: str | Path) -> subprocess.CompletedProcess[bytes]:
            return _ssh_keygen("-Y", "verify", *listed, "-I", name, "-n", NAMESPACE, *options, message=message)

        search = _ssh_keygen("-Y", "find-principals", *listed)
        verdicts = {name: verify(name) for name in _lines(search.stdout)}
        principals = tuple(name for name, verdict in verdicts.items() if not verdict.returncode)
        # ssh-keygen gives no reason when it turns a revoked key away, so the list is tried apart from all else.
        if principals and revocations and verify(principals[0], "-r", revocations).returncode:
            return replace(checked, revoked=True)
    said = (line for answer in (search, *verdicts.values()) for line in _lines(answer.stderr))
    return replace(checked, principals=principals, objections=tuple(dict.fromkeys(said)))


def _revocation_list(revoked: Path, scratch: Path) -> Path:
    """The file in OpenSSH's own form. Given a faulty one, `-Y verify` would turn every key away in silence."""
    if not _ssh_keygen("-Q", "-f", revoked).returncode:
        return revoked
    compiled = _ssh_keygen("-k", "-f", scratch, revoked.absolute())
    if compiled.returncode:
        raise Refusal(
            f"--revoked {revoked} is not a list of revoked keys. Give a file with one public key on each line, or one "
            f"made by `ssh-keygen -k`. ssh-keygen said: {' '.join(_lines(compiled.stderr))}"
        )
    return scratch


def _ssh_keygen(*words: str | Path, message: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    # OpenSSH takes a time for local standard time, even in summer, and understands a Z only from release 9.1.
    in_utc = os.environ | {"TZ": "UTC0"}
    done = subprocess.run([_program(), *words], input=message, capture_output=True, check=False, env=in_utc)
    if done.returncode == _USAGE_STATUS:
        raise Failure("This ssh-keygen is too old for signatures. Upgrade to OpenSSH 8.9 or later.")
    return done


def _program() -> str:
    program = shutil.which("ssh-keygen")
    if program is None:
        raise Failure(_INSTALL)
    return program


def _lines(output: bytes) -> list[str]:
    return [line for line in output.decode(errors="replace").splitlines() if line]


@contextmanager
def _as_file(content: bytes, name: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        (Path(folder) / name).write_bytes(content)
        yield Path(folder) / name
