"""Training of tiny networks on the demo corpus."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ctxtts import api
from ctxtts.context.contexts import Contexts
from ctxtts.methods.neural.inputs import LabelEncoder
from ctxtts.methods.neural.training.progress import Checkpoint
from ctxtts.methods.neural.training.warm_start import transferred
from tests.conftest import build_arguments, copy_demo, refusal, succeed
from tests.methods.neural.test_speaking import LABELS, VOICE
from tests.methods.test_end_to_end import clustering, data, written

torch = pytest.importorskip("torch", reason="needs torch, from ctxtts[neural]")

pytestmark = pytest.mark.slow
TINY = '[neural]\nwidth = 16\nencoder_blocks = 1\ndecoder_blocks = 1\nsteps = 40\ndevice = "cpu"\n'


def training(twenty, out, settings="learning_rate = 0.02"):
    return (
        *clustering(twenty, out),
        "--method",
        "neural",
        "--config",
        written(out.with_suffix(".toml"), TINY + settings),
    )


def losses(result):
    return [float(loss) for loss in re.findall(r"held-out loss ([\d.]+)", result.output)]


def interrupt_at(monkeypatch, step):
    save = Checkpoint.save

    def save_and_stop(checkpoint, progress):
        save(checkpoint, progress)
        if progress.step == step:
            monkeypatch.undo()
            raise api.CtxttsError("interrupted")

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)


@pytest.fixture(scope="module")
def trained(twenty, tmp_path_factory):
    file = tmp_path_factory.mktemp("neural") / "voice"
    return file, losses(succeed(*training(twenty, file), "--jobs", 1))


def test_the_held_out_loss_falls_and_no_checkpoint_is_left(trained):
    file, found = trained
    assert len(found) == 20 and found[-1] < 0.9 * found[0] and not list(file.parent.glob("*checkpoint"))
    assert api.load_model(file).trajectory_models["neural"].streams == ("mgc", "lf0")


def test_a_resumed_run_with_other_jobs_gives_the_same_bytes(twenty, trained, tmp_path, monkeypatch):
    interrupt_at(monkeypatch, 14)
    refusal(*training(twenty, tmp_path / "voice"), "--jobs", 2)
    assert "resuming after step 14" in succeed(*training(twenty, tmp_path / "voice"), "--jobs", 2).output
    assert (tmp_path / "voice").read_bytes() == trained[0].read_bytes()


@pytest.mark.parametrize("fault", ["damaged", "other data or settings"])
def test_an_unfit_checkpoint_is_not_resumed(twenty, trained, tmp_path, monkeypatch, fault):
    interrupt_at(monkeypatch, 2)
    refusal(*training(twenty, tmp_path / "voice", "seed = 1"))
    if fault == "damaged":
        (file := tmp_path / "voice.neural-checkpoint").write_bytes(file.read_bytes()[:-100])
    assert fault in succeed(*training(twenty, tmp_path / "voice")).output
    assert (tmp_path / "voice").read_bytes() == trained[0].read_bytes()


def test_training_stops_when_the_held_out_loss_does_not_fall(twenty, tmp_path):
    found = losses(succeed(*training(twenty, tmp_path / "voice", "learning_rate = 1.0\npatience = 1")))
    steps = api.load_model(tmp_path / "voice").trajectory_models["neural"].steps
    assert len(found) < 20 and steps == 2 * (1 + np.argmin(found))


def test_another_voice_gives_a_head_start(twenty, trained, tmp_path):
    found = losses(succeed(*training(twenty, tmp_path / "voice", ""), "--start-from", trained[0]))
    assert found[0] < 1.05 * trained[1][-1]
    assert "no network" in refusal(*training(twenty, tmp_path / "other"), "--start-from", twenty / "voice")


def test_weights_carry_over_to_other_questions_streams_and_states(trained):
    source, labels = api.load_model(trained[0]).trajectory_models["neural"], api.load_model(trained[0]).examples
    other = api.load_model(VOICE).trajectory_models["neural"].layout
    contexts = Contexts(labels)
    extra = replace(source.encoder.questions[0], patterns=("*a*a*a*a*",))
    asked = LabelEncoder.of([extra, *source.encoder.questions[::2]], contexts)
    encoder, network = transferred(source, asked, contexts, other, 2, ["dsm"], 0)
    assert encoder.questions == (*source.encoder.questions, extra)
    old = source.network.encode(source.encoder.vectors(source.encoder.answers(contexts)))
    np.testing.assert_allclose(network.encode(encoder.vectors(encoder.answers(contexts))), old, atol=1e-4)
    assert np.array_equal(network.weights["output"][:5], source.network.weights["output"][:5])
    assert not network.weights["output"][other.columns["dsm"]].any()
    foreign = Contexts(["aaaa", "b"])
    encoder, network = transferred(source, LabelEncoder.of([extra], foreign), foreign, other, 5, [], 0)
    assert encoder.questions == (extra,) and network.weights["labels"].shape == (16, 1)
    assert np.array_equal(network.weights["decoder0.taps"], source.network.weights["decoder0.taps"])


@pytest.mark.parametrize("streams", ["mgc", "lf0", "dur"])
def test_one_stream_alone_leaves_the_others_to_the_trees(twenty, tmp_path, streams):
    succeed(*training(twenty, tmp_path / "voice"), "--streams", streams)
    ours, trees = (api.Synthesizer(api.load_model(path)) for path in (tmp_path / "voice", twenty / "voice"))
    durations = trees.durations(labels := api.read_labels(LABELS))
    found = [own.parameters(labels, durations) | {"dur": own.durations(labels)} for own in (ours, trees)]
    assert [name for name in found[0] if not np.array_equal(found[0][name], found[1][name])] == [streams]


@pytest.mark.parametrize("vocoder", ["world", "cd-dsm"])
def test_build_resumes_inside_the_network_with_any_vocoder(tmp_path, monkeypatch, vocoder):
    config = written(tmp_path / "tiny.toml", TINY + "[clustering]\nrounds = 1\nmdl_factor = 2.0")
    flags = "--method", "neural", "--vocoder", vocoder, "--config", config
    arguments = *build_arguments(copy_demo(tmp_path, 4), tmp_path / "voice"), *flags
    interrupt_at(monkeypatch, 20)
    refusal(*arguments)
    assert "neural: resuming after step 20" in succeed(*arguments).output
    (samples,) = api.Synthesizer(api.load_model(tmp_path / "voice")).audio(api.read_labels(LABELS))
    assert np.isfinite(samples).all() and samples.std() > 10
    if vocoder == "cd-dsm":
        outputs = "--out", tmp_path / "excited", "--out-features", tmp_path / "encoded"
        result = succeed("excite", *clustering(tmp_path, tmp_path)[1:-2], *outputs)
        assert "neural model knows the old weights" in result.output


def test_train_keeps_the_network_and_adapt_drops_it_and_both_say_so(twenty, trained, tmp_path):
    result = succeed("train", "--model", trained[0], *data(twenty), "--iterations", 1, "--out", tmp_path / "again")
    assert "neural model stays" in result.output and api.load_model(tmp_path / "again").trajectory_models
    result = succeed("adapt", "--model", trained[0], *data(twenty), "--out", tmp_path / "adapted")
    assert "neural model is not adapted" in result.output


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_is_refused(twenty, tmp_path):
    config = written(tmp_path / "gpu.toml", '[neural]\ndevice = "cuda"')
    assert "no GPU" in refusal(*clustering(twenty, tmp_path / "voice"), "--method", "neural", "--config", config)
