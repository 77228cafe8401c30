"""The output module by itself, under requests that no server would let through."""

import gc
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ctxtts.frontend.markup.items import Text
from ctxtts.speaking.dispatcher.messages import Settings, items_of_message
from ctxtts.speaking.dispatcher.module import MAX_MESSAGE_BYTES
from tests.speaking.conftest import joined

WORDS = ["a", "go", "rain", "12", "?", "é", "猫", "😀", "&amp;", '<mark name="m"/>', '<break time="9ms"/>', "[[", "\n"]


class Client:
    def __init__(self, process):
        self.process = process

    def ask(self, data, *codes):
        """Send bytes, and return the lines up to the first whose code starts as one of these."""
        self.process.stdin.write(data + b"\n")
        self.process.stdin.flush()
        lines = []
        while not (lines and lines[-1][3:4] == b" " and lines[-1].startswith(codes)):
            lines.append(self.process.stdout.readline())
            assert lines[-1], "the module has ended"
        return lines

    def say(self, text, kind=b"SPEAK", stop=False):
        self.ask(kind, b"202")
        body = re.sub(rb"(?m)^\.", b"..", text) + b"\n."
        if not stop:
            return self.ask(body, b"702", b"301")
        if not self.ask(body, b"705", b"702", b"301")[-1].startswith(b"705"):
            return None
        return self.ask(b"STOP", b"703", b"702")

    def kilobytes(self):
        return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1])


def request(client, number, generator):
    text = " ".join(generator.choices(WORDS, k=generator.randint(1, 3))).encode()
    if number % 200 == 7:
        client.say(generator.choice([b"rain and road. ", b"x", b"no end ", b"<s>"]) * 60_000, stop=True)
    elif number % 1000 == 9:
        assert client.say(b"x" * (MAX_MESSAGE_BYTES + 5))[-1].startswith(b"301")
    elif (kind := generator.randrange(10)) == 0:
        client.say(b"")
    elif kind == 1:
        client.say(generator.randbytes(12), stop=True)
    elif kind == 2:
        client.say(b"<speak><prosody rate='" + text, stop=True)
    elif kind == 3:
        assert client.ask(b"STOP\nPAUSE\nX" + generator.randbytes(9).replace(b"\n", b""), b"3")[-1].startswith(b"300")
    elif kind == 4:
        value = generator.choice([b"rate=100", b"rate=60", b"rate=x", b"pitch=999", b"=", b"\xff", b"volume=-5"])
        client.ask(b"SET", b"203")
        client.ask(value + b"\n.", b"203", b"303")
    elif kind in (5, 6):
        client.say(chr(generator.randrange(32, 0x3000)).encode(), generator.choice([b"CHAR", b"KEY", b"SOUND_ICON"]))
    else:
        client.say(text, stop=kind == 7)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory of a process from /proc")
@pytest.mark.parametrize("count", [200, pytest.param(10_000, marks=pytest.mark.long)])
def test_it_goes_on_answering_in_the_same_memory(voice, synthesizer, tmp_path, count):
    shutil.copy(voice / "voice.ctxtts", tmp_path)
    (tmp_path / "damaged.ctxtts").write_text("?")
    command, generator, sizes = [sys.executable, "-m", "ctxtts", "speechd", "run", tmp_path], random.Random(0), []
    with (
        open(tmp_path / "log", "wb") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        client = Client(process)
        client.ask(b"INIT", b"299")
        for number in range(count):
            request(client, number, generator)
            sizes.append(client.kilobytes())
        client.ask(b"SET\nrate=0\nvolume=100\n.\nLIST VOICES", b"200")
        audio = b"".join(line[10:-1] for line in client.say(b"Go") if line.startswith(b"705-AUDIO\0"))
        client.ask(b"QUIT", b"210")
    assert process.returncode == 0 and not re.search(b"Traceback|is not spoken", (tmp_path / "log").read_bytes())
    samples = re.sub(b"(?s)\x7d(.)", lambda match: bytes([match[1][0] ^ 32]), audio)
    assert samples == joined(synthesizer.speak("Go")).tobytes()
    print("kilobytes:", sizes[:: count // 10], sizes[-1])
    assert max(sizes[count // 2 :]) < max(sizes[: count // 2]) + 4000


@pytest.mark.parametrize(
    ("kind", "text", "setting", "words"),
    [
        ("SPEAK", "a_b (c).", "punctuation_mode=none", "a_b (c)."),
        ("SPEAK", "a_b (c).", "punctuation_mode=some", "a underscore b (c)."),
        ("SPEAK", "a_b (c).", "punctuation_mode=most", "a underscore b left paren c right paren ."),
        ("SPEAK", "(c).", "punctuation_mode=all", "left paren c right paren dot."),
        ("SPEAK", "be 1!", "spelling_mode=on", "B, E, 1, exclamation mark,"),
        ("SPEAK", "<s>" + "so " * 400 + "</s><p>1 < 2</s>", "rate=0", "so " * 400 + "1 < 2"),
        ("CHAR", "B", "cap_let_recogn=spell", "capital B"),
        ("KEY", "control_f5", "rate=0", "control F 5"),
        ("KEY", "kp--", "rate=0", "keypad dash"),
    ],
)
def test_what_is_said_for_a_message(kind, text, setting, words):
    items = items_of_message(kind, text, Settings().with_line(setting), "en-us")
    assert "".join(item.text for item in items if isinstance(item, Text)).split() == words.split()


@pytest.mark.slow
@pytest.mark.parametrize("text", ['<speak>Go <mark name="a"/>on. Go.</speak>', "<speak>Go &"])
def test_a_message_that_is_stopped_leaves_no_garbage(synthesizer, text):
    for _ in range(2):
        gc.collect()
        next(synthesizer.speak(items_of_message("SPEAK", text, Settings(), "en")))
    assert gc.collect() == 0
