"""`trialflow sign`, and `verify` with `--signers` and `--data`. Every key is made for the test."""

import json
import os
import re
import shutil
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from support.forgery import reseal, resealed
from support.pipeline import PLAN, files_holding, simulated_patients
from trialflow.audit import signatures
from trialflow.audit.ledger import Ledger, Lock
from trialflow.audit.manifest import Input, read_manifest
from trialflow.audit.original_data import verify_data
from trialflow.audit.records import sha256

pytestmark = pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")
NAME = "statistician@example.org"


def new_key(path, passphrase=""):
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", passphrase, "-f", path], check=True)
    return path


@pytest.fixture(autouse=True)
def _no_agent(monkeypatch):
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)


@pytest.fixture
def key(tmp_path):
    return new_key(tmp_path / "key")


@pytest.fixture
def signers(tmp_path, key):
    (tmp_path / "allowed").write_text(f"{NAME} {key.with_suffix('.pub').read_text()}")
    return tmp_path / "allowed"


@pytest.fixture
def sign(trialflow, run, key):
    return lambda meaning="Approved", key=key: trialflow("sign", run, "--key", key, "--meaning", meaning)


@pytest.fixture
def overtaken(out, monkeypatch):
    """Another lock is entered while ssh-keygen first waits for its passphrase."""
    real, arrivals = signatures._sign, [Lock(study="SIM", user="another", plan_sha256="0" * 64)]

    def slowly(*arguments):
        if arrivals:
            signatures.enter(Ledger(out / "SIM"), arrivals.pop(), None)
        return real(*arguments)

    monkeypatch.setattr(signatures, "_sign", slowly)


def test_a_signature_adds_a_line_changes_no_file_and_names_its_signer(trialflow, sign, run, ledger, signers, out):
    before, files = ledger.read_bytes(), {path: path.read_bytes() for path in run.rglob("*.*")}
    meaning = 'Geprüft, "signature": "x" \\n'
    status, output = sign(meaning)
    entry = json.loads(ledger.read_bytes().removeprefix(before))
    assert (status, output.splitlines()[-1]) == (0, f"Ledger head: {entry['sha256']}")
    assert files == {path: path.read_bytes() for path in run.rglob("*.*")}
    status, output = trialflow("verify", run, "--signers", signers)
    assert status == 0, output
    assert re.search(
        rf"signed at {entry['entered']} by {NAME} \(ED25519 key SHA256:\S+\): {re.escape(meaning)}", output
    )
    assert "Not checked: the run's signatures" in trialflow("verify", run)[1]
    assert meaning in trialflow("history", "--out", out)[1]


def test_only_a_listed_signers_signature_of_this_very_run_will_do(trialflow, sign, run, signers, out, key, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    trialflow("lock", tmp_path / "plan.toml", "--out", out, "--key", key)
    trialflow("sign", min(out.glob("SIM/2*")), "--key", key, "--meaning", "The earlier run")
    sign(key=new_key(tmp_path / "stranger"))
    status, output = trialflow("verify", run, "--signers", signers)
    assert (status, "no valid signature" in output, "does not allow" in output) == (1, True, True)
    assert re.search(rf"locked and signed at \S+ by {NAME}", output)
    sign()
    assert trialflow("verify", run, "--signers", signers)[0] == 0


@pytest.mark.parametrize("signature", ["dropped", "linked again", "made to name the new manifest"])
def test_a_run_that_is_rewritten_with_fresh_hashes_fails(trialflow, sign, run, ledger, signers, out, signature):
    sign()
    *earlier, signed = ledger.read_bytes().splitlines(keepends=True)
    ledger.write_bytes(b"".join(earlier))
    (run / "estimates.csv").write_text("better results")
    reseal(run)
    if signature != "dropped":
        forged = json.loads(ledger.read_bytes().splitlines()[-1])
        renamed = {"manifest_sha256": forged["manifest_sha256"]} if "manifest" in signature else {}
        line = resealed(json.loads(signed), previous=forged["sha256"], **renamed)
        ledger.write_bytes(ledger.read_bytes() + line)
        (out / ".store/heads/SIM").write_bytes(line)
        assert sign()[0] == 1
    assert trialflow("verify", run)[0] == 0
    status, output = trialflow("verify", run, "--signers", signers)
    assert (status, "no valid signature" in output) == (1, True)


@pytest.mark.parametrize("change", [{"meaning": "Rejected"}, {"entered": "2020-01-01T00:00:00Z"}, {"signature": ""}])
def test_the_meaning_and_the_time_are_signed(trialflow, sign, run, ledger, signers, out, change):
    sign()
    *earlier, signed = ledger.read_bytes().splitlines(keepends=True)
    line = resealed(json.loads(signed), **change)
    ledger.write_bytes(b"".join([*earlier, line]))
    (out / ".store/heads/SIM").write_bytes(line)
    status, output = trialflow("verify", run, "--signers", signers)
    assert (status, "signature in entry 4 of the ledger is not valid" in output) == (1, True)


@pytest.mark.parametrize(("option", "status"), [('valid-before="20200101"', 1), ('valid-after="20200101"', 0)])
def test_a_key_counts_only_while_it_was_valid(trialflow, sign, run, signers, option, status):
    sign()
    signers.write_text(signers.read_text().replace(NAME, f"{NAME} {option}"))
    assert trialflow("verify", run, "--signers", signers)[0] == status


@pytest.mark.parametrize("zone", ["CET-1CEST,J1/0,J365/25", "NZST-12", "HST10"], ids=["summer", "east", "west"])
@pytest.mark.parametrize(("option", "status"), [("valid-before", 0), ("valid-after", 1)])
def test_a_keys_limits_are_in_utc_in_any_zone(trialflow, sign, run, ledger, signers, monkeypatch, zone, option, status):
    sign()
    soon = datetime.fromisoformat(json.loads(ledger.read_text().splitlines()[-1])["entered"]) + timedelta(minutes=30)
    signers.write_text(signers.read_text().replace(NAME, f'{NAME} {option}="{soon:%Y%m%d%H%M}"'))
    monkeypatch.setenv("TZ", zone)
    assert trialflow("verify", run, "--signers", signers)[0] == status


@pytest.mark.parametrize(
    ("opening", "reason"),
    [
        (f'{NAME} valid-before="20200101"', "key has expired"),
        (f'{NAME} valid-after="20990101"', "not yet valid"),
        (f'{NAME} namespaces="git"', "not permitted"),
        ("Ann Lee", "allowed:1: bad options"),
    ],
)
def test_ssh_keygens_reason_is_passed_on(trialflow, sign, run, signers, opening, reason):
    sign()
    signers.write_text(signers.read_text().replace(NAME, opening))
    status, output = trialflow("verify", run, "--signers", signers)
    assert (status, reason in output) == (1, True)


@pytest.mark.parametrize(("names", "who"), [("*@example.org", "without naming one person"), (f"*,{NAME}", NAME)])
def test_a_pattern_is_no_signer_and_the_keys_fingerprint_is_printed(trialflow, sign, run, key, signers, names, who):
    fingerprint = subprocess.check_output(["ssh-keygen", "-l", "-f", key], text=True).split()[1]
    assert fingerprint in sign()[1]
    signers.write_text(signers.read_text().replace(NAME, names))
    status, output = trialflow("verify", run, "--signers", signers)
    assert (status, f"{who} (ED25519 key {fingerprint})" in output, "*" in output) == (0, True, False)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_revoked_key_vouches_for_nothing_and_others_still_do(trialflow, sign, run, key, signers, tmp_path, compiled):
    revoked = key.with_suffix(".pub")
    if compiled:
        subprocess.run(["ssh-keygen", "-q", "-k", "-f", tmp_path / "list", revoked], check=True)
        revoked = tmp_path / "list"
    sign()
    status, output = trialflow("verify", run, "--signers", signers, "--revoked", revoked)
    assert (status, "a key that is revoked" in output) == (1, True)
    other = new_key(tmp_path / "other")
    signers.write_text(f"{signers.read_text()}other@example.org {other.with_suffix('.pub').read_text()}")
    sign(key=other)
    assert trialflow("verify", run, "--signers", signers, "--revoked", revoked)[0] == 0


def test_a_list_of_revoked_keys_may_be_empty_but_not_faulty_or_absent(trialflow, sign, run, signers, tmp_path):
    sign()
    verifying = "verify", run, "--revoked", (revoked := tmp_path / "revoked")
    assert trialflow(*verifying, "--signers", signers)[0] == 2
    revoked.write_text("# Nobody yet\n")
    assert (trialflow(*verifying, "--signers", signers)[0], trialflow(*verifying)[0]) == (0, 2)
    revoked.write_text(signers.read_text())
    status, output = trialflow(*verifying, "--signers", signers)
    assert (status, "one public key on each line" in output) == (2, True)


def test_what_ssh_keygen_asks_while_it_signs_reaches_the_terminal(key, tmp_path, monkeypatch, capfd):
    token = tmp_path / "ssh-keygen"
    token.write_text(f'#!/bin/sh\necho "Confirm user presence" >&2\nexec "{shutil.which("ssh-keygen")}" "$@"\n')
    token.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert signatures._sign(b"statement", key).startswith("-----BEGIN SSH SIGNATURE")
    assert capfd.readouterr().err == "Confirm user presence\n"


@pytest.mark.parametrize(("reason", "status", "words"), [("", 2, "Say why with --reason"), ("Why", 0, "Amended")])
def test_a_lock_overtaken_at_the_prompt_is_an_amendment(trialflow, run, out, key, overtaken, reason, status, words):
    ended, output = trialflow("lock", run / "plan.toml", "--out", out, "--key", key, "--reason", reason)
    assert (ended, words in output) == (status, True)
    assert [lock.reason for lock in Ledger(out / "SIM").read().locks] == (["", reason] if reason else [""])


def test_a_copied_run_needs_its_ledger(trialflow, sign, run, out, key, signers, tmp_path):
    copy = shutil.copytree(run, tmp_path / "sent" / "copy")
    signing = "sign", copy, "--key", key, "--meaning", "Approved"
    assert (trialflow(*signing)[0], trialflow(*signing, "--out", out)[0]) == (2, 0)
    assert trialflow("verify", copy, "--signers", signers)[0] == 1
    assert trialflow("verify", copy, "--signers", signers, "--out", out)[0] == 0


def test_nothing_is_entered_for_a_bad_key_a_blank_meaning_or_an_altered_run(sign, run, ledger, key):
    before = ledger.read_bytes()
    assert [sign(" ")[0], sign(key=key.with_name("absent"))[0], sign(key=ledger)[0]] == [2, 2, 2]
    # Whether a key is too long for a file's name depends on where its slashes fall.
    for text in (key.read_text(), key.read_text().replace("/", "+")):
        status, output = sign(key=text)
        assert (status, "PRIVATE" in output) == (2, False)
    (run / "estimates.csv").write_text("")
    assert sign() == (1, "estimates.csv was changed.\nThe run does not verify, so it was not signed.\n")
    assert ledger.read_bytes() == before


def test_neither_the_key_nor_its_passphrase_is_kept(sign, out, tmp_path, monkeypatch):
    key, prompt = new_key(tmp_path / "guarded", "open sesame"), tmp_path / "prompt"
    prompt.write_text("#!/bin/sh\necho open sesame\n")
    prompt.chmod(0o700)
    monkeypatch.setenv("SSH_ASKPASS", str(prompt))
    monkeypatch.setenv("SSH_ASKPASS_REQUIRE", "force")
    status, output = sign(key=key)
    assert status == 0, output
    for secret in ("open sesame", "PRIVATE KEY", *key.read_text().splitlines()[2:5]):
        assert secret not in output
        assert not files_holding(secret, out)


def test_without_ssh_keygen_it_says_how_to_get_it(trialflow, sign, run, signers, tmp_path, monkeypatch):
    sign()
    monkeypatch.setenv("PATH", str(tmp_path))
    for status, output in (sign(), trialflow("verify", run, "--signers", signers)):
        assert (status, "apt install openssh-client" in output) == (1, True)
    assert trialflow("verify", run)[0] == 0


def test_an_ssh_keygen_that_lacks_an_option_is_called_too_old(trialflow, sign, run, signers, tmp_path, monkeypatch):
    sign()
    # The real program, given an operation that no release of it has.
    (tmp_path / "ssh-keygen").write_text(f"#!/bin/sh\nexec {shutil.which('ssh-keygen')} -Y unheard-of\n")
    (tmp_path / "ssh-keygen").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    status, output = trialflow("verify", run, "--signers", signers)
    assert status == 1
    assert "too old for signatures" in output


def test_an_entry_that_arrives_during_the_prompt_is_signed_over(trialflow, sign, run, out, signers, overtaken):
    assert sign()[0] == 0
    assert [entry.kind for entry in Ledger(out / "SIM").read().entries[-2:]] == ["lock", "signature"]
    assert trialflow("verify", run, "--signers", signers)[0] == 0


def test_data_files_are_held_against_those_that_were_analysed(run, tmp_path):
    folder = tmp_path / "data"
    (folder / "visits").mkdir(parents=True)
    main, joined = folder / "main.csv", folder / "visits" / "week[4].csv"
    inputs = []
    for path, content in ((main, b"1"), (joined, b"2")):
        path.write_bytes(content)
        inputs.append(Input(role="data", name=path.name, sha256=sha256(content), size=1, stored=""))
    manifest = read_manifest(run).model_copy(update={"inputs": inputs})
    assert verify_data(manifest, folder)[1] == []
    findings, problems = verify_data(manifest, shutil.copy(main, tmp_path / "renamed.csv"))
    assert ("Not checked: week[4].csv" in findings[1], problems) == (True, [])
    main.write_bytes(b"2")
    joined.unlink()
    assert len(verify_data(manifest, main)[1]) == 1
    assert verify_data(manifest, folder)[1] == [
        f"{main} is not the file that was analysed.",
        f"{folder} has no week[4].csv.",
    ]


@pytest.mark.slow
def test_the_manuals_lines_work_and_its_check_by_hand_needs_no_trialflow(trialflow, tmp_path):
    page = (Path(__file__).parents[2] / "docs/prespecification.md").read_text()
    *commands, by_hand = re.findall(r"```sh\n(.*?)```", page, re.S)
    shutil.copytree(Path(__file__).parent / "release-0.1.0", tmp_path / "reports", copy_function=shutil.copyfile)
    [run] = tmp_path.glob("reports/SIM/2*")
    shutil.copyfile(run / "plan.toml", tmp_path / "plan.toml")
    simulated_patients().to_csv(tmp_path / "trial.csv", index=False)
    (tmp_path / ".ssh").mkdir()
    new_key(tmp_path / ".ssh/id_ed25519")

    def shell(script):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"HOME": str(tmp_path), "PATH": path, "run": str(run)}
        words = ["bash", "-eo", "pipefail", "-c", script]
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)

    done = shell("".join(commands))
    assert done.stdout.endswith("trial.csv is the file that was analysed as trial.csv.\nVerified.\n"), done
    assert not re.search(r"(?m)^trialflow|python", by_hand)
    done = shell(by_hand)
    assert (done.returncode, f'Good "trialflow" signature for {NAME}' in done.stdout) == (0, True)

    (tmp_path / "trial.csv").write_text("another file")
    assert trialflow("verify", run, "--data", tmp_path / "trial.csv")[0] == 1
    (run / "manifest.json").write_text("{}")
    assert shell(by_hand).returncode
