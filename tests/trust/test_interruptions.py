"""Real processes that are killed, interrupted, out of room or in each other's way."""

import os
import random
import resource
import shutil
import signal
import subprocess
import time
from functools import partial

import pytest

from ctxtts.training.checkpoints import lock_folder
from tests.conftest import build_arguments, contents, copy_demo, only_error, program, started, succeed

pytestmark = pytest.mark.slow


def results(voice):
    """All but the records of time and of who wrote what."""
    kept = {name: own for name, own in contents(voice).items() if not name.endswith(("seconds.txt", "checksums"))}
    return {name: own for name, own in kept.items() if not (name.startswith("stages") and name.endswith(".json"))}


def once_it_writes(process, voice):
    while not (voice / ".lock").exists() and process.poll() is None:
        time.sleep(0.002)
    return process


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A corpus, all that its build leaves, and how long that writes."""
    corpus = copy_demo(tmp_path_factory.mktemp("small"), 5)
    succeed(*build_arguments(corpus, corpus / "compiled"))
    process = once_it_writes(started(*build_arguments(corpus, corpus / "voice")), corpus / "voice")
    began = time.monotonic()
    process.communicate()
    return corpus, results(corpus / "voice"), time.monotonic() - began


@pytest.mark.long
def test_a_build_that_is_killed_at_twenty_moments_always_ends_in_the_same_voice(small, tmp_path):
    (corpus, expected, seconds), draws, reruns = small, random.Random(0), []
    while len(reruns) < 20:
        shutil.rmtree(voice := tmp_path / "voice", ignore_errors=True)
        process = once_it_writes(started(*build_arguments(corpus, voice)), voice)
        time.sleep(draws.uniform(0, seconds))
        process.kill()
        process.communicate(timeout=60)  # Its workers hold these pipes, and must end with it.
        if process.returncode == 0:
            seconds *= 0.8
            continue
        had_stage = any(voice.glob("stages/*.ctxtts"))
        reruns.append(succeed(*build_arguments(corpus, voice)).stdout)
        assert ("resuming after" in reruns[-1]) == had_stage
        assert results(voice) == expected
    assert any("resuming after" in own for own in reruns)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_a_batch_systems_stop_give_one_message_and_leave_nothing_half_written(small, tmp_path, number):
    corpus, expected, _ = small
    for moment, sign in enumerate(("features/mgc/*.mgc", "stages/start*.ctxtts", "stages/mono*.ctxtts")):
        voice = tmp_path / str(moment)
        heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A shell's background jobs ignore Ctrl-C.
        process = started(*build_arguments(corpus, voice), "--iterations", 500, preexec_fn=heeding)
        while not any(voice.glob(sign)) and process.poll() is None:
            time.sleep(0.002)
        os.killpg(process.pid, number)
        assert "interrupted" in only_error(process, 128 + number)
        assert number == signal.SIGTERM or not list(voice.rglob("*.partial"))
        succeed(*build_arguments(corpus, voice))
        assert results(voice) == expected


@pytest.mark.parametrize("room", [10_000, 200_000])
def test_with_no_room_the_old_voice_stays_and_the_build_goes_on_later(small, tmp_path, room):
    corpus, expected, _ = small
    (voice := tmp_path / "voice").mkdir()
    shutil.copy(corpus / "voice" / "voice.ctxtts", voice)
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
    assert "Make room" in only_error(started(*build_arguments(corpus, voice), preexec_fn=limit))
    assert (voice / "voice.ctxtts").read_bytes() == expected["voice.ctxtts"]
    assert not list(voice.rglob("*.partial"))
    succeed(*build_arguments(corpus, voice))
    assert results(voice) == expected


@pytest.mark.external
@pytest.mark.parametrize("locked", [".", "stages", "features"])
def test_a_read_only_folder_is_named(small, tmp_path, locked):
    prefix = (
        (program("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-dac_override") if os.geteuid() == 0 else ()
    )
    (folder := shutil.copytree(small[0] / "voice", tmp_path / "voice") / locked).chmod(0o555)
    if subprocess.run([*prefix, "sh", "-c", '! touch "$0"', folder / "probe"], capture_output=True).returncode:
        pytest.skip("needs a user whom a folder's mode can stop")
    before = results(tmp_path / "voice")
    message = only_error(started(*build_arguments(small[0], tmp_path / "voice"), "--mdl-factor", 3, prefix=prefix))
    assert str(folder) in message
    assert "cannot be written" in message
    assert results(tmp_path / "voice") == before


def test_a_second_build_into_one_folder_is_refused_and_changes_nothing(small, tmp_path):
    voice = shutil.copytree(small[0] / "voice", tmp_path / "voice")
    before = contents(voice)
    with lock_folder(voice):
        message = only_error(started(*build_arguments(small[0], voice), "--mdl-factor", 3))
    assert "another build is running" in message
    assert contents(voice) == before


def test_a_damaged_stage_is_made_again(small, tmp_path):
    voice = shutil.copytree(small[0] / "voice", tmp_path / "voice")
    last = next(voice.glob("stages/tied2*.ctxtts"))
    last.write_bytes(last.read_bytes()[:-1000])
    assert "is damaged, and will be made again" in succeed(*build_arguments(small[0], voice)).stderr
    assert results(voice) == small[1]
