"""There is one way from labels to sound: the commands give what a `Synthesizer` gives, under the same settings."""

import numpy as np
import pytest

from ctxtts import api
from ctxtts.context.contexts import Contexts
from ctxtts.synthesis.vocoding import within_full_scale
from tests.conftest import assert_said, copy_demo, demo_texts, succeed
from tests.signals import assert_renders

SENTENCE = "The rain is over."


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Voices from letters, named after their vocoders, and the labels of `SENTENCE` in a.lab."""
    folder = copy_demo(tmp_path_factory.mktemp("synthesizer"), 6)
    (folder / "text").write_text("".join(f"{name}|{text}\n" for name, text in demo_texts(6).items()))
    inputs = "--wav", folder / "wav", "--text", folder / "text", "--front-end", "letters"
    for vocoder in ("mlsa", "cd-dsm"):
        succeed("build", *inputs, "--vocoder", vocoder, "--iterations", 1, "--mdl-factor", 1, "--out", folder / vocoder)
    (folder / "new").write_text(f"a|{SENTENCE}\n")
    succeed("label", "--text", folder / "new", "--front-end", "letters", "--out", folder)
    return folder


def configured(folder, text):
    (folder / "config.toml").write_text(text)
    return api.read_config(folder / "config.toml"), ("--config", folder / "config.toml")


def as_file(samples, path):
    api.write_wav(path, within_full_scale(samples, path, "the test")[0], 16_000)
    return path.read_bytes()


@pytest.mark.parametrize("vocoder", ["mlsa", "cd-dsm"])
@pytest.mark.parametrize(
    "settings",
    ["", "[generation]\ngv = false\nrate = 1.2\npitch_shift = 2\nblend_prototypes = true\n[vocoder]\nseed = 3"],
)
def test_its_audio_is_that_of_generate_and_vocode_and_of_say(made, tmp_path, vocoder, settings):
    config, flags = configured(tmp_path, settings)
    succeed("generate", "--model", made / vocoder, "--labels", made / "a.lab", "--out", tmp_path / "gen", *flags)
    succeed("vocode", "--params", tmp_path / "gen", "--out", tmp_path, *flags)
    succeed("say", "--model", made / vocoder, SENTENCE, "--out", tmp_path / "said.wav", *flags)

    synthesizer, labels = api.Synthesizer(api.load_model(made / vocoder), config), api.read_labels(made / "a.lab")
    (samples,), parameters = synthesizer.audio(labels), synthesizer.parameters(labels)
    generated = api.ParameterFolder.open(tmp_path / "gen").read("a")
    assert all(np.array_equal(parameters[name], values) for name, values in generated.items())
    ours = as_file(samples, tmp_path / "ours.wav")
    assert ours == (tmp_path / "a.wav").read_bytes()
    assert_said(api.read_audio(tmp_path / "said.wav", 16_000), [api.read_audio(tmp_path / "a.wav", 16_000)])
    unscaled = synthesizer.waveform(parameters) / api.load_model(made / vocoder).gain
    assert_renders(
        unscaled, parameters, synthesizer.spec, sharpened=synthesizer.postfilter, contrast=synthesizer.contrast
    )


def test_it_reads_an_utterance_only_when_its_audio_is_asked_for(made):
    labels, read = api.read_labels(made / "a.lab"), []

    def three():
        for number in range(3):
            read.append(number)
            yield labels

    pieces = api.Synthesizer(api.load_model(made / "mlsa")).audio(three())
    assert read == []
    first = next(pieces)
    assert read == [0]
    assert np.array_equal(next(pieces), first) and read == [0, 1]


@pytest.mark.parametrize("vocoder", ["mlsa", "cd-dsm"])
def test_contexts_that_are_given_in_advance_change_nothing(made, vocoder):
    model = api.load_model(made / vocoder)
    labels = [api.read_labels(made / name) for name in ("a.lab", "mlsa/labels-from-text/demo_001.lab")]
    prepared = api.Synthesizer(model, contexts=Contexts(name for utterance in labels for name in utterance.names))
    assert all(map(np.array_equal, prepared.audio(labels), api.Synthesizer(model).audio(labels)))


def test_given_durations_are_kept_or_refused(made):
    synthesizer, labels = api.Synthesizer(api.load_model(made / "mlsa")), api.read_labels(made / "a.lab")
    durations = synthesizer.durations(labels)
    assert len(synthesizer.parameters(labels, 2 * durations)["mgc"]) == 2 * durations.sum()
    for wrong in (durations[1:], durations.sum(axis=1), 0 * durations):
        with pytest.raises(api.CtxttsError, match="shape"):
            synthesizer.parameters(labels, wrong)


def test_say_obeys_used_weights(made, tmp_path):
    voice, said = made / "cd-dsm", set()
    succeed("generate", "--model", voice, "--labels", made / "a.lab", "--out", tmp_path / "gen")
    for count in (0, 2, 32):
        succeed("vocode", "--params", tmp_path / "gen", "--used-weights", count, "--out", tmp_path)
        _, flags = configured(tmp_path, f"[vocoder]\nused_weights = {count}")
        succeed("say", "--model", voice, SENTENCE, "--out", tmp_path / "said.wav", *flags)
        assert_said(api.read_audio(tmp_path / "said.wav", 16_000), [api.read_audio(tmp_path / "a.wav", 16_000)])
        said.add((tmp_path / "said.wav").read_bytes())
    assert len(said) == 3


@pytest.mark.slow
def test_compare_obeys_used_weights(made, tmp_path):
    (tmp_path / "ids").write_text("demo_001")
    data = "--wav", made / "wav", "--labels", made / "mlsa/labels-from-text", "--list", tmp_path / "ids"

    def takes(count):
        _, flags = configured(tmp_path, f"[vocoder]\nused_weights = {count}")
        succeed("compare", made / "mlsa", made / "cd-dsm", *data, "--out", tmp_path / str(count), *flags)
        return [file.read_bytes() for file in sorted((tmp_path / str(count)).rglob("*.wav"))]

    # The recording, MLSA, which has no weights, and CD-DSM.
    assert [none == every for none, every in zip(takes(0), takes(32), strict=True)] == [True, True, False]
