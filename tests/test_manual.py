"""The manual's commands, run as they are written, on synthetic speech; and its links."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ctxtts.api import load_model, read_audio
from ctxtts.formats.io.audio import FULL_SCALE
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import ROOT, copy_demo, program
from tests.signals import assert_like_speaker

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RUSSIAN = [
    "Утром над рекой стоял туман.",
    "Мы вышли из дома, когда уже рассвело.",
    "Добрый человек любит тихий вечер.",
    "Жёлтая лодка плывёт к другому берегу.",
    "Это предложение совсем короткое.",
    "В нашем саду цветут яблони и вишни.",
    "Почему ты ещё не спишь?",
    "Фонарь горел всю ночь, а ветер шумел.",
]


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def shell(script, folder):
    (folder / ".venv").symlink_to(sys.prefix)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def assert_speaks(folder, *names, gain=1.0):
    """The files are speech in the voice of the folder's recordings, and at their level once `gain` is undone."""
    takes = [read_audio(folder / name, 16_000) for name in names]
    assert_like_speaker(np.concatenate(takes) / gain, sorted((folder / "wav").iterdir()))
    assert all(len(take) > 8000 and take.std() > 0.01 * FULL_SCALE for take in takes)


@pytest.fixture
def russian(tmp_path):
    (tmp_path / "wav").mkdir()
    for number, text in enumerate(RUSSIAN):
        subprocess.run([program("espeak-ng"), "-v", "ru", "-w", tmp_path / "wav" / f"s{number}.wav", text], check=True)
    for name in ("metadata.csv", "text.txt"):
        (tmp_path / name).write_text("".join(f"s{number}|{own}\n" for number, own in enumerate(RUSSIAN)), "utf-8")
    (tmp_path / "text").mkdir()
    for number, text in enumerate(RUSSIAN):
        (tmp_path / "text" / f"s{number}.txt").write_text(text, "utf-8")
    (tmp_path / "chapter.txt").write_text(" ".join(RUSSIAN[:3]), "utf-8")
    return tmp_path


@pytest.fixture
def labelled(tmp_path):
    shutil.copy(CORPUS / "questions.hed", copy_demo(tmp_path, 8))
    shutil.copytree(CORPUS / "gen", tmp_path / "new-labels")
    return tmp_path


def test_ci_runs_the_readmes_first_commands_and_this_file_the_rest():
    start, _from_text, _from_labels = blocks("README.md")
    in_ci = {line.split()[0] for line in (ROOT / ".ci" / "run").read_text().splitlines() if line.strip()}
    assert {line.split()[0] for line in start.splitlines()} <= in_ci


def test_the_readme_from_text(russian):
    shell(blocks("README.md")[1], russian)
    assert_speaks(russian, "hello.wav")


@pytest.mark.slow
def test_the_readme_from_labels(labelled):
    shell(blocks("README.md")[2], labelled)
    assert_speaks(labelled, "speech/unseen_1.wav")
    exported, voice = (set(load_model(labelled / name).summary.split(", ")) for name in ("voice.htsvoice", "voice"))
    assert (exported - voice, voice - exported) == ({"lpf: 5 leaves"}, {"excitation: dsm"})


def test_the_tutorial(russian):
    shell("".join(blocks("docs/tutorial.md")), russian)
    # Two words alone are too few to tell a level by, and recordings this near full scale get a gain under 1.
    assert_speaks(russian, "hello.wav", "chapter.wav", gain=load_model(russian / "voice").gain)


@pytest.mark.slow
def test_the_python_example(labelled):
    (labelled / "example.py").write_text(*blocks("docs/api.md", "python"))
    shell("python -W error example.py", labelled)
    assert_speaks(labelled, "speech/unseen_1.wav")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (own.partition("#") for own in re.findall(r"\]\(([^):]+)\)", page.read_text("utf-8"))):
        file = page.parent / target if target else page
        assert file.exists(), target
        headings = re.findall("^#+ (.*)", file.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings], anchor
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
