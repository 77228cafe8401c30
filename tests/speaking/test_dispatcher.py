"""The module under a real Speech Dispatcher, on a socket of its own and with a file for its speakers."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from ctxtts import api
from ctxtts.speaking.dispatcher.installing import SYSTEM_SETTINGS
from tests.conftest import ROOT, contents, program, refusal, succeed
from tests.speaking.conftest import joined

pytestmark = pytest.mark.slow

TEXT = "The rain is over. A large brown dog ran along the road."
HELD_BYTES = 2048


def home_of(folder):
    names = {"XDG_DATA_HOME": "share", "XDG_CONFIG_HOME": "config", "XDG_RUNTIME_DIR": "", "XDG_CACHE_HOME": "cache"}
    return {"HOME": str(folder), **{variable: str(folder / name) for variable, name in names.items()}}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Server:
    """Its speakers are a named pipe, so that speech goes on only as fast as the test listens."""

    def __init__(self, folder):
        self.folder, self.address = folder, folder / "socket"
        self.environment = os.environ | home_of(folder)
        self.environment |= {"SPEECHD_ADDRESS": f"unix_socket:{self.address}", "ALSA_CONFIG_PATH": str(folder / "alsa")}
        self.environment |= {"PYTHONPATH": str(ROOT), "SPEECHD_CMD": "/bin/false", "LC_ALL": "C.UTF-8"}
        os.mkfifo(folder / "speakers")
        self.speakers = os.open(folder / "speakers", os.O_RDWR | os.O_NONBLOCK)
        (folder / ".libao").write_text("default_driver=alsa\ndev=default\nbuffer_time=20\n")
        (folder / "alsa").write_text(f'pcm.default {{ type file slave.pcm {{ type null }} file "{folder}/speakers" }}')

    def start(self, *arguments):
        return subprocess.Popen(["spd-say", *arguments], env=self.environment, stdout=subprocess.PIPE, text=True)

    def listen(self, until):
        heard = bytearray()

        def is_done():
            done = until(heard)
            try:
                while done or not until(heard):
                    heard.extend(os.read(self.speakers, 4096))
            except BlockingIOError:
                return done
            return True

        wait_for(is_done)
        return bytes(heard)

    def hear(self, *arguments):
        with self.start("-o", "ctxtts", "-l", "en", "-w", *arguments) as client:
            return self.listen(lambda _: client.poll() is not None)

    @contextmanager
    def client(self):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(self.address))
            connection.setblocking(False)
            received = bytearray()

            def ask(lines, awaited):
                def has_come(_):
                    try:
                        received.extend(connection.recv(4096))
                    except BlockingIOError:
                        time.sleep(0.001)
                    return awaited.encode() in received

                received.clear()
                connection.sendall(lines.replace("\n", "\r\n").encode() + b"\r\n" * bool(lines))
                return awaited and self.listen(has_come), received.decode()

            for setting in ("OUTPUT_MODULE ctxtts", "LANGUAGE en", "NOTIFICATION ALL on", "SSML_MODE on"):
                ask(f"SET SELF {setting}", " OK")
            yield ask


@pytest.fixture(scope="module")
def server(voice):
    program("speech-dispatcher")
    with TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:  # A socket's path must be short.
        found = Server(folder := Path(name))
        for variable, value in home_of(folder).items():
            patch.setenv(variable, value)
        (settings := folder / "config/speech-dispatcher").mkdir(parents=True)
        own = 'AudioOutputMethod "libao"\nMaxQueueSize 400000\nAddModule "dummy" "sd_dummy" ""\n'
        (settings / "speechd.conf").write_text(SYSTEM_SETTINGS.read_text().replace('Include "clients', "#") + own)
        succeed("speechd", "install", "--model", voice, "--name", "anna")
        (folder / "fix").write_text("rain = road\n")
        succeed("speechd", "install", "--model", voice, "--name", "other", "--corrections", folder / "fix")
        patch.undo()
        command = ["speech-dispatcher", "-s", "-l", "4", "-t", "0", "-c", "unix_socket", "-S", found.address]
        with subprocess.Popen(command, env=found.environment, stdout=subprocess.DEVNULL) as process:
            try:
                wait_for(found.address.exists)
                yield found
            finally:
                process.kill()
                os.close(found.speakers)


def assert_heard(heard, pieces):
    """The sound card's buffer keeps the last few samples of one message until the next."""
    wanted = joined(pieces).tobytes()
    assert wanted[:-HELD_BYTES] in heard and len(heard) <= len(wanted) + HELD_BYTES


@pytest.mark.external
@pytest.mark.parametrize(
    ("arguments", "text", "prosody"),
    [
        ([TEXT], TEXT, api.Prosody()),
        (["-r", "100", TEXT], TEXT, api.Prosody(rate=6)),
        (["-r", "-100", "-p", "50", "-i", "0", "Go"], "Go", api.Prosody(1 / 3, 6, gain=0.5)),
        (["-y", "other", "The rain"], "The road", api.Prosody()),
        (["-m", "all", "one, two"], "one comma, two", api.Prosody()),
        (["-k", "shift_kp-enter"], "shift keypad enter", api.Prosody()),
        (["-c", "b"], "B", api.Prosody()),
        (["-x", "<speak>one <s>two &</speak>"], "one two &", api.Prosody()),
    ],
)
def test_spd_say_is_heard_sample_for_sample(server, synthesizer, arguments, text, prosody):
    assert_heard(server.hear(*arguments), synthesizer.speak(text, prosody=prosody))


@pytest.mark.external
def test_the_voices_are_listed(server):
    with server.start("-o", "ctxtts", "-L") as client:
        assert [line.split()[:2] for line in client.stdout][1:] == [["anna", "en"], ["other", "en"]]


@pytest.mark.external
def test_speech_is_interrupted_and_the_next_is_whole(server, synthesizer):
    with server.start("-o", "ctxtts", "-w", " ".join([TEXT] * 100)) as client:
        heard = server.listen(lambda heard: len(heard) > 8000)
        with server.start("-C"):
            pass
        heard += server.listen(lambda _: client.poll() is not None)
    assert heard[HELD_BYTES:] in joined(synthesizer.speak(" ".join([TEXT] * 3))).tobytes()
    assert_heard(server.hear("Go"), synthesizer.speak("Go"))


@pytest.mark.external
def test_marks_are_reported_and_a_pause_is_resumed(server):
    def ends():
        log = server.folder / "speech-dispatcher/log/speech-dispatcher.log"
        return log.read_bytes().count(b"finished getting data from output module")

    with server.client() as ask:
        ask("SPEAK", "230 ")
        _, replies = ask('<speak>One <mark name="two"/>two <mark name="three"/>three</speak>\n.', "702 END")
        assert replies.index("700-two") < replies.index("700-three")
        ended = ends()
        ask("SPEAK", "230 ")
        ask(f'<speak>{TEXT.replace(".", ",") * 2}. {f"{TEXT} " * 9}<mark name="last"/>Go</speak>\n.', "701 BEGIN")
        # The server can pause only at a mark that it has yet to play, so nobody listens until it has taken the pause.
        ask("PAUSE SELF", "")
        wait_for(lambda: ends() > ended)
        assert "700-last" not in ask("", "704 PAUSED")[1]
        assert "700-last" in ask("RESUME SELF", "702 END")[1]


@pytest.mark.parametrize("own", [None, b'# caf\xe9\nAddModule "espeak-ng" "sd_espeak-ng" ""', b"DefaultRate 20\r\n"])
def test_remove_leaves_all_as_it_was(voice, tmp_path, monkeypatch, own):
    for variable, value in home_of(tmp_path).items():
        monkeypatch.setenv(variable, value)
    settings = tmp_path / "config/speech-dispatcher/speechd.conf"
    if own:
        settings.parent.mkdir(parents=True)
        settings.write_bytes(own)
    before = contents(tmp_path)
    assert "--name" in refusal("speechd", "install", "--model", voice, "--name", "../a")
    succeed("speechd", "install", "--model", voice, "--default")
    succeed("speechd", "install", "--model", voice, "--name", "b")
    assert "Installed: b, voice" in refusal("speechd", "remove", "c")
    succeed("speechd", "remove", "b")
    assert settings.read_bytes().count(b"\nDefaultModule ctxtts\n") == 1
    assert (b'AddModule "ctxtts"' in settings.read_bytes()) == (b"AddModule" in (own or b""))
    assert os.access(tmp_path / "libexec/speech-dispatcher-modules/sd_ctxtts", os.X_OK)
    succeed("speechd", "remove")
    assert contents(tmp_path) == before
    assert "Nothing is installed" in succeed("speechd", "remove").stdout
