"""The Python interface refuses what it would ignore, and takes a string wherever it takes a path."""

import inspect
import re
import typing
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from ctxtts import api
from ctxtts.pipeline.demo import CORPUS
from tests.conftest import contents, copy_demo

CONFIG = api.with_settings(api.Config(), {"training": {"iterations": 1}, "clustering": {"mdl_factor": 1, "rounds": 1}})
WORKERS = api.Workers(1)


@pytest.fixture(scope="module")
def loaded(twenty):
    model, features = api.load_model(twenty / "voice"), api.open_features(twenty / "voice/features", CONFIG)
    return model, api.load_corpus(features, twenty / "labels", None, model.states, CONFIG)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"f0": "hard"}, r"no stream 'f0'\. Did you mean 'lf0'\?"),
        ({"mcg": "hard"}, r"no stream 'mcg'\. Did you mean 'mgc'\?"),
        ({"mgc": "fujisaki"}, r"fujisaki models lf0 alone, not mgc"),
        ({"lf0": "fujisak"}, r"no method 'fujisak'\. Did you mean 'fujisaki'\?"),
    ],
)
def test_a_wrong_plan_is_refused(loaded, plan, message):
    with pytest.raises(api.CtxttsError, match=message):
        api.cluster(*loaded, api.read_questions(CORPUS / "questions.hed"), CONFIG, WORKERS, plan=plan)


def test_a_wrong_choice_is_refused_with_the_nearest_and_nothing_is_written(loaded, tmp_path):
    labels, out = api.read_all_labels(CORPUS / "gen", None), tmp_path / "out"
    with pytest.raises(api.CtxttsError, match=r"durations cannot be 'label'\. Did you mean 'labels'\?"):
        api.generate(loaded[0], labels, out, CONFIG.generation, WORKERS, durations="label")
    with pytest.raises(api.CtxttsError, match=r"level cannot be 'phones'\. Did you mean 'phone'\?"):
        api.align(*loaded, out, CONFIG.training, WORKERS, level="phones")
    with pytest.raises(api.CtxttsError, match=r"cannot be 'TextGrid'\. Did you mean 'textgrid'\?"):
        api.align(*loaded, out, CONFIG.training, WORKERS, formats=["TextGrid"])
    with pytest.raises(api.CtxttsError, match="byte_order cannot be 'little'"):
        api.export_cmp(loaded[1].features, None, out, WORKERS, byte_order="little")
    assert not out.exists()


def mentions_path(annotation):
    return annotation is Path or any(map(mentions_path, typing.get_args(annotation)))


def path_parameters():
    """Each pair of a public function's name and the name of one of its parameters that takes paths."""
    functions = {name: getattr(api, name) for name in api.__all__ if not inspect.isclass(getattr(api, name))}
    return {
        (name, parameter.name)
        for name, function in functions.items()
        for parameter in inspect.signature(function).parameters.values()
        if mentions_path(parameter.annotation)
        or (isinstance(parameter.annotation, str) and "Path" in parameter.annotation)
    }


def use_every_path(data, out, kind):
    """Call every function with paths of this kind. Return what was read, and the parameters that got such a path."""
    given = set()

    def call(name, *arguments, **named):
        function = getattr(api, name)
        bound = inspect.signature(function).bind(*arguments, **named)
        for key, value in bound.arguments.items():
            if isinstance(value, Path) or (isinstance(value, list) and isinstance(value[0], Path)):
                bound.arguments[key] = kind(value) if isinstance(value, Path) else list(map(kind, value))
                given.add((name, key))
        return function(*bound.args, **bound.kwargs)

    ids, config = call("read_ids", data / "ids"), call("read_config", data / "config.toml")
    sources = api.Sources(kind(data / "wav"), kind(data / "labels"), kind(CORPUS / "questions.hed"))
    call("write_model", out / "copy", call("build", sources, out / "voice", CONFIG, WORKERS)[0])
    model = call("load_model", out / "copy")
    spoken = api.Sources(kind(data / "wav"), ids=ids, text=kind(CORPUS / "text.tsv"), labeller=api.Labeller("letters"))
    call("segment", spoken, out / "sentences", CONFIG, WORKERS)
    recordings = call("survey", data / "wav", ids, CONFIG.analysis, call("speaker_rule", data / "speakers"))
    call("extract", recordings, out / "features", CONFIG.analysis, WORKERS)
    features = call("open_features", out / "features", CONFIG)
    corpus = call("load_corpus", features, data / "labels", ids, model.states, CONFIG)
    call("align", model, corpus, out / "aligned", CONFIG.training, WORKERS)
    questions = api.read_questions(CORPUS / "questions.hed")
    call("cluster", model, corpus, questions, CONFIG, WORKERS, {"dur": "hard"}, checkpoint_stem=out / "unfinished")
    labels = call("read_all_labels", out / "aligned", ids)
    generated = call("generate", model, labels, out / "generated", CONFIG.generation, WORKERS, "labels")
    scores = call("evaluate", features, generated, out / "aligned", ids, CONFIG)
    call("vocode", generated, ids, out / "wav", CONFIG.vocoder, WORKERS)
    call("say", model, api.Labeller("letters"), "A test.", out / "said.wav", CONFIG, WORKERS)
    call("write_wav", out / "copy.wav", call("read_audio", out / "said.wav", 16_000), 16_000)
    call("write_labels", out / "copy.lab", call("read_labels", out / "aligned/demo_001.lab"))
    call("export_cmp", features, ids, out / "cmp", WORKERS)
    call("export_htsvoice", model, out / "a.htsvoice")
    call("export_mmf", model, out / "mmf")
    trees = [out / "mmf" / f"{stream.name}.inf" for stream in model.streams]
    others = {"duration_model": out / "mmf/dur.mmf", "gv_model": out / "mmf/gv.mmf"}
    again = call("load_model", out / "mmf/cmp.mmf", trees=trees, features=model.spec, **others)
    return (ids, config, call("read_questions", CORPUS / "questions.hed"), scores.as_json(), again.summary), given


@pytest.mark.slow
def test_every_function_does_with_strings_what_it_does_with_paths(tmp_path):
    data = copy_demo(tmp_path / "data", 3)
    (data / "ids").write_text("demo_001\ndemo_002\n")
    (data / "speakers").write_text("demo_001 a\ndemo_002 a\n")
    (data / "config.toml").write_text("[model]\nstates = 3\n")
    (with_paths, _), (with_strings, given) = (
        use_every_path(data, tmp_path / kind.__name__, kind) for kind in (Path, str)
    )
    assert given == path_parameters()
    assert with_strings == with_paths
    expected, found = contents(tmp_path / "Path"), contents(tmp_path / "str")
    assert found.keys() == expected.keys()
    timed = [name for name in found if re.fullmatch(r"voice/(.*seconds.*|stages/.*json|\.ctxtts-checksums)", name)]
    found["cmp/files.scp"] = found["cmp/files.scp"].replace(b"/str/", b"/Path/")
    assert [name for name in found if found[name] != expected[name] and name not in timed] == []


def test_sources_take_strings():
    names = [field.name for field in fields(api.Sources) if mentions_path(field.type)]
    assert set(names) >= {"wav", "labels", "questions", "gv_questions", "text"}
    sources = api.Sources(**{name: name for name in names}, ids=["a"])
    assert sources == api.Sources(**{name: Path(name) for name in names}, ids=["a"]) and sources.ids == ["a"]
    assert api.Sources("wav").labels is None


def test_labels_take_a_string(loaded, tmp_path):
    names = api.read_labels(CORPUS / "gen/unseen_1.lab").names
    labels = {"a": api.Labels(names, path=str(tmp_path / "a.lab"))}
    found = api.generate(loaded[0], labels, tmp_path / "out", CONFIG.generation, WORKERS).read("a")
    assert np.array_equal(found["mgc"], api.Synthesizer(loaded[0]).parameters(api.Labels(names))["mgc"])
