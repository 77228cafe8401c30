"""The time from text to the first audible sample, beside eSpeak NG, Festival with hts_engine, and Piper.

That is the clock time until the sample is in hand, or until it would be played if that is later. Every engine is
loaded, runs in a process of its own, and is asked through a pipe. The engines take turns, so they share any load.
"""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
import time
import wave
from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median

TEXTS = {
    "letter": list("bekpsw"),
    "word": ["hello", "button", "table", "cancel", "link", "search"],
    "30 words": [
        "When the evening train had left the little station, the old porter walked slowly along the empty platform "
        "and wondered whether anyone would ever come back to the valley again.",
        "She opened the window to let in some air, but the noise of the market below was so loud that she closed it "
        "again and went back to her book.",
    ],
}
LIMITS_MS = {"letter": 20, "word": 20, "30 words": 50}
AUDIBLE = 328  # 40 dB below full scale.


def family(pid: int) -> list[int]:
    children = (child for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split())
    return [pid, *(each for child in children for each in family(int(child)))]


class Listener:
    """Notes when the first audible sample would be heard, if the blocks were played as they came.

    `heard` has that in milliseconds, and then the same with the CPU time of the process `pid` and its children for the
    clock. Other work on the machine hardly changes the second.
    """

    def __init__(self, pid: int | None = None) -> None:
        self.clocks = [~own << 3 | 2 for own in family(pid)] if pid else []  # As Linux's clock_getcpuclockid gives.
        self.heard: tuple[float, ...] | None = None
        self.started = self.now = self.read()

    def read(self) -> tuple[float, ...]:
        return time.perf_counter(), sum(map(time.clock_gettime, self.clocks))

    def add(self, data: bytes, rate: int) -> None:
        if self.heard is None:
            self.now, samples = tuple(map(max, self.now, self.read())), array("h", data)
            if (first := next((n for n, value in enumerate(samples) if abs(value) > AUDIBLE), None)) is not None:
                self.heard = tuple(1000 * (b + first / rate - a) for a, b in zip(self.started, self.now, strict=True))
            self.now = tuple(now + len(samples) / rate for now in self.now)


class Piped:
    def __init__(self, command: list, stack: ExitStack) -> None:
        self.process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))

    def send(self, text: str) -> None:
        self.process.stdin.write(text.encode() + b"\n")
        self.process.stdin.flush()

    def until(self, *codes: bytes) -> Iterator[bytes]:
        while not (line := self.process.stdout.readline()).startswith(codes):
            assert line, f"{self.process.args} has ended"
            yield line


class Ours(Piped):
    """The module for Speech Dispatcher, asked as the server asks it."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        super().__init__([sys.executable, "-m", "ctxtts", "speechd", "run", folder], stack)
        self.send("INIT")
        list(self.until(b"299 "))

    def hear(self, text: str) -> tuple:
        listener, rate = Listener(self.process.pid), 0
        self.send(f"SPEAK\n{text}\n.")
        for line in self.until(b"702 "):
            rate = int(line.partition(b"=")[2]) if line.startswith(b"705-sample_rate") else rate
            if line.startswith(b"705-AUDIO\0"):
                listener.add(re.sub(b"(?s)\x7d(.)", lambda match: bytes([match[1][0] ^ 32]), line[10:-1]), rate)
        return listener.heard

    def stop(self, text: str, delay: float) -> float:
        """The milliseconds from STOP until the last audio has been read, and the module says that it has stopped."""
        self.send(f"SPEAK\n{text}\n.")
        list(self.until(b"705 "))
        time.sleep(delay)
        started = time.perf_counter()
        self.send("STOP")
        list(self.until(b"703 "))
        return 1000 * (time.perf_counter() - started)


class Festival(Piped):
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        super().__init__(["festival", "--pipe"], stack)
        self.file = folder / "festival.wav"
        self.send("(voice_cmu_us_slt_arctic_hts)")

    def hear(self, text: str) -> tuple:
        listener = Listener(self.process.pid)
        self.send(f'(utt.save.wave (utt.synth (Utterance Text "{text}")) "{self.file}" \'riff)')
        self.send('(format t "END\\n") (fflush nil)')
        list(self.until(b"END"))
        with wave.open(str(self.file)) as sound:
            listener.add(sound.readframes(sound.getframerate()), sound.getframerate())
        return listener.heard


class Hosted(Piped):
    """A library, in this script run as a server. It sends each block after a line with its size and rate."""

    def hear(self, text: str) -> tuple:
        listener = Listener(self.process.pid)
        self.send(text)
        for line in self.until(b"END"):
            size, rate = map(int, line.split())
            listener.add(self.process.stdout.read(size), rate)
        return listener.heard


def host(engine: str) -> None:
    def send(data: bytes, rate: int) -> int:
        sys.stdout.buffer.write(b"%d %d\n" % (len(data), rate) + data)
        sys.stdout.buffer.flush()
        return 0

    if engine == "espeak":
        library = ctypes.CDLL("libespeak-ng.so.1")
        rate = library.espeak_Initialize(2, 20, None, 0)  # Synchronous, in blocks of 20 ms.
        kind = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
        callback = kind(lambda data, count, _: send(ctypes.string_at(data, 2 * count) if data else b"", rate))
        library.espeak_SetSynthCallback(callback)
        library.espeak_SetVoiceByName(b"en-us")
    else:
        from piper import PiperVoice

        voice = PiperVoice.load(engine)
    for line in sys.stdin:
        if engine == "espeak":
            library.espeak_Synth(line.encode(), ctypes.c_size_t(len(line) + 1), 0, 1, 0, 1, None, None)
        else:
            for chunk in voice.synthesize(line.strip()):
                send(chunk.audio_int16_bytes, chunk.sample_rate)
        print("END", flush=True)


def cold(voice: Path, checkout: Path | None, folder: Path) -> tuple[float, float]:
    """The milliseconds until a new `say` is heard, and those of CPU time. Another checkout writes a file."""
    out = folder / "cold.wav" if checkout else "-"
    command = [sys.executable, "-m", "ctxtts", "say", "--model", voice.resolve(), TEXTS["word"][0], "--out", out]
    listener, before = Listener(), os.times()
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=checkout) as process:
        if checkout:
            process.communicate()
        with wave.open(str(out) if checkout else process.stdout) as sound:
            while data := sound.readframes(256):
                listener.add(data, sound.getframerate())
    return listener.heard[0], 1000 * (sum(os.times()[2:4]) - sum(before[2:4]))


def medians(rows: tuple) -> list[float]:
    return [median(column) for column in zip(*rows, strict=True)]


def main() -> None:
    import click

    from ctxtts import api

    path = click.Path(exists=True, path_type=Path)

    @click.command(help=__doc__)
    @click.option("--voice", type=path, required=True, help="An English voice from build.")
    @click.option(
        "--piper", type=path, nargs=2, required=True, help="A Python that has piper-tts, and its .onnx voice."
    )
    @click.option("--before", type=path, help="A checkout of an earlier version, whose cold start is timed too.")
    @click.option("--rounds", default=3)
    def command(voice: Path, piper: tuple[Path, Path], before: Path | None, rounds: int) -> None:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            api.write_model(folder / "voice.ctxtts", api.load_model(voice))
            engines = {
                "ctxtts": (ours := Ours(folder, stack)),
                "eSpeak NG": Hosted([sys.executable, __file__, "--host", "espeak"], stack),
                "Festival": Festival(folder, stack),
                "Piper": Hosted([piper[0], __file__, "--host", piper[1]], stack),
            }
            for engine in engines.values():
                engine.hear("Ready.")
            met, loads = True, [os.getloadavg()[0]]
            print("median ms (by CPU time)", *engines, sep=" | ")
            for kind, texts in TEXTS.items():
                taken = [[engine.hear(text) for engine in engines.values()] for text in texts * rounds]
                times = {name: medians(own) for name, own in zip(engines, zip(*taken, strict=True), strict=True)}
                print(kind, *(f"{clock:.0f} ({used:.0f})" for clock, used in times.values()), sep=" | ")
                met &= times["ctxtts"][0] < min(LIMITS_MS[kind], times["Festival"][0], times["Piper"][0])
            stops = [ours.stop(TEXTS["30 words"][0], delay / 1000) for delay in range(0, 60, 2)]
            print(f"stop: median {median(stops):.1f} ms, longest {max(stops):.1f} ms")
            checkouts = {"cold start": None} | ({"cold start before": before} if before else {})
            runs = [[cold(voice, checkout, folder) for checkout in checkouts.values()] for _ in range(2 * rounds + 1)]
            colds = [medians(own) for own in zip(*runs, strict=True)]
            for name, (heard, used) in zip(checkouts, colds, strict=True):
                print(f"{name}: heard after {heard:.0f} ms; {used:.0f} ms of CPU time in all")
            print(f"load: {loads[0]:.1f} to {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")
        sys.exit(0 if met and median(stops) < 20 and (not before or colds[0][0] <= colds[1][0] / 2) else 1)

    command()


if __name__ == "__main__":
    host(sys.argv[2]) if sys.argv[1:2] == ["--host"] else main()
