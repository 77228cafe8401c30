"""Voices of the first release read text as it did, faults included. That release wrote first_readings.json."""

import hashlib
import json
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from ctxtts.api import Labeller, load_model
from ctxtts.errors import CtxttsError
from ctxtts.runtime.parallel import Workers
from tests.conftest import program

HERE = Path(__file__).parent
CASES = json.loads((HERE / "first_readings.json").read_text("utf-8"))


def voice_with(note):
    return replace(load_model(HERE / "version1" / "hard.ctxtts"), notes={"front_end": note})


@pytest.mark.external
@pytest.mark.parametrize("case", CASES, ids=lambda case: "{name}-{language}".format(**json.loads(case["note"])))
def test_a_first_voice_gets_the_labels_that_it_was_trained_with(case, request):
    labeller = Labeller.of_voice(voice_with(case["note"]))
    if labeller.name == "festival":
        request.getfixturevalue("festival")
    elif labeller.name == "openjtalk":
        program("open_jtalk")
    elif labeller.name == "espeak" and b" 1.51" not in subprocess.check_output([program("espeak-ng"), "--version"]):
        pytest.skip("the readings were stored with eSpeak NG 1.51")
    readings = [reading for _, reading in labeller.read_aloud(case["text"], Workers()) if reading.phones]
    labels = [label for reading in readings for label in labeller.scheme.contexts(reading)]
    assert " ".join(phone for reading in readings for phone in reading.phones) == case["phones"]
    assert hashlib.sha256("\n".join(labels).encode()).hexdigest()[:16] == case["labels"]


def test_the_version_is_stored_and_outlives_a_language_given_by_hand():
    old = voice_with(CASES[0]["note"])
    assert Labeller.of_voice(Labeller.of_voice(old).store_in(old)).version == 1
    assert Labeller("letters", "tr").for_voice(old).version == 1
    assert Labeller.of_voice(Labeller("letters").store_in(old)).version == 2
    with pytest.raises(CtxttsError, match="Upgrade"):
        Labeller.of_voice(Labeller("letters", version=99).store_in(old))
