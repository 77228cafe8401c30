"""Each model against its package's own entry point. These need the extra."""

import os

import numpy as np
import pytest

from ctxtts.errors import CtxttsError
from ctxtts.evaluation.perceptual.error_rate import edit_distance
from ctxtts.evaluation.perceptual.levelling import RATE, read_levelled
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.pipeline.demo import CORPUS
from ctxtts.settings import EvaluationSettings
from tests.conftest import demo_texts

MISSING = PerceptualRequest(mos=True, wer=True).missing_packages()
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(MISSING), reason=f"needs ctxtts[perceptual]; {', '.join(MISSING)} not installed"),
    pytest.mark.filterwarnings("ignore"),  # Those of other people's packages.
]


@pytest.fixture(scope="module")
def speech():
    pytest.importorskip("torch").set_num_threads(1)
    return read_levelled(min((CORPUS / "wav").iterdir()))


@pytest.mark.parametrize("length", [20_159, 123_000], ids=["padded", "two windows"])
def test_distill_mos_agrees_with_its_package(speech, length):
    import torch

    from ctxtts.evaluation.perceptual.distill_mos import DistillMos, import_distillmos

    samples = np.resize(speech, length)
    with torch.inference_mode():
        expected = import_distillmos().ConvTransformerSQAModel().eval()(torch.from_numpy(samples)[None]).item()
    assert DistillMos()(samples) == pytest.approx(expected, abs=1e-4)


def test_dnsmos_agrees_with_its_package(speech, monkeypatch):
    theirs = pytest.importorskip("speechmos.dnsmos", reason="speechmos's entry point needs the package requests")
    from ctxtts.evaluation.perceptual.dnsmos import Dnsmos

    class NoP835:
        """Stands in for the package's other model, which is slow and has no part in the P.808 score."""

        def run(self, *_):
            return [[(3, 3, 3)]]

    real = theirs.ort.InferenceSession
    ours = Dnsmos()
    monkeypatch.setattr(theirs, "dnsmos", None)
    monkeypatch.setattr(theirs.ort, "InferenceSession", lambda path: real(path) if "v8" in path else NoP835())
    for length in (24_000, 35_000):  # Three windows; and eight, of which the package skips one.
        samples = np.resize(speech, length)
        assert ours(samples) == pytest.approx(theirs.run(samples, RATE)["p808_mos"], abs=1e-4)


@pytest.mark.skipif(not os.environ.get("CTXTTS_TEST_WHISPER"), reason="downloads Whisper; set CTXTTS_TEST_WHISPER=1")
def test_the_recogniser_agrees_with_whisper_and_refuses_what_it_cannot_do(speech, tmp_path):
    import transformers

    from ctxtts.evaluation.perceptual.recogniser import Recogniser

    with pytest.raises(CtxttsError, match=r"could not be loaded.*Give --recogniser"):
        Recogniser(str(tmp_path), "en")
    name = EvaluationSettings().recogniser
    with pytest.raises(CtxttsError, match="does not know the language 'eng'"):
        Recogniser(name, "eng")
    recogniser, processor = Recogniser(name, "en"), transformers.WhisperProcessor.from_pretrained(name)
    features = processor(speech, sampling_rate=RATE, return_tensors="pt").input_features
    model = transformers.WhisperForConditionalGeneration.from_pretrained(name)
    expected = processor.batch_decode(model.generate(features, language="en"), skip_special_tokens=True)[0]
    heard, said = recogniser.transcribe(speech), recogniser.tokens(*demo_texts(1).values())
    assert heard == expected.strip() and edit_distance(said, recogniser.tokens(heard)) < len(said)
    assert recogniser.tokens("Mr. Grey (the colour) won't") == recogniser.tokens("mister gray the color will not")
