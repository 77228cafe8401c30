import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from praatio import textgrid

from ctxtts.cli.main import toolchain
from ctxtts.corpus.labelling import claim_label_files, labels_from_punctuation, write_label_files
from ctxtts.errors import FileError
from ctxtts.formats.corpus.spellings import read_spellings
from ctxtts.formats.corpus.textgrid import alignment_tiers
from ctxtts.formats.htk.labels import Labels
from ctxtts.frontend.labeller import Labeller
from ctxtts.runtime.parallel import Workers

PROGRAMS = {"festival": "festival", "espeak": "espeak-ng", "openjtalk": "open_jtalk"}


def need(program):
    if program and not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def labelled(folder, labeller, text, name="a"):
    need(PROGRAMS.get(labeller.name))
    readings = {name: labeller.read([text], Workers(1))[0]}
    labels = labels_from_punctuation(readings, labeller)
    write_label_files(folder, labels, labeller, readings)
    return labels[name].names


def tiers(contexts, spelt=()):
    return alignment_tiers(Labels.aligned(contexts, np.ones((len(contexts), 1), int), 10**7), spelt)


def names(contexts, spelt=()):
    return "|".join(text for _, _, text in tiers(contexts, spelt)["words"])


@pytest.mark.parametrize(
    ("labeller", "text", "expected"),
    [
        (Labeller("letters"), "Hello, wide-open world.", "hello|wide|open|world"),
        (Labeller("lexicon", "", {"cat": "K AE1 T", "ah": "AA1"}), "Cat tack", "cat|tack"),
        (Labeller("festival", "en"), "Tom's dog is 21, I think.", "Tom's|dog|is|twenty|one|I|think"),
        (Labeller("espeak", "en-gb"), "One of the best, in 1984 for a while.", "One|of the|best|in|1984|for a|while"),
        (Labeller("espeak", "ru"), "Я был в д+оме 25 раз.", "Я|был|в|до\u0301ме|25|раз"),
        (Labeller("openjtalk", "ja"), "今日は、東京で本を買いました。", "今日は|東京で|本を|買いました"),
    ],
)
def test_every_front_end_spells_its_words(tmp_path, labeller, text, expected):
    contexts = labelled(tmp_path, labeller, text)
    assert names(contexts, read_spellings(tmp_path)["a"]) == expected
    assert names(contexts).replace("|", " ").split() == [
        phone for _, _, phone in tiers(contexts)["phones"] if phone not in ("pau", "sil")
    ]


def test_words_without_a_spelling_are_named_by_their_phones(tmp_path):
    contexts = labelled(tmp_path, Labeller("letters"), "Ab ba, ok")
    assert tiers(contexts)["words"] == [(1, 3, "a b"), (3, 5, "b a"), (6, 8, "o k")]
    labelled(tmp_path, Labeller("letters"), "Ab no ok", "b")
    assert names(contexts, read_spellings(tmp_path)["b"]) == "ab|b a|ok"
    assert names(contexts, read_spellings(tmp_path)["a"]) == "ab|ba|ok"


@pytest.mark.parametrize("contexts", [["pau", "a"], ["x-a+b", "a-b+x"]])
def test_labels_without_words_get_no_tier(contexts):
    assert list(tiers(contexts)) == ["phones"]


def test_a_table_of_the_users_is_kept_and_a_damaged_one_is_named(tmp_path):
    (tmp_path / "spellings.tsv").write_text("colour\tcolor\n")
    assert read_spellings(tmp_path) == {}
    with pytest.raises(FileError, match="--overwrite"):
        claim_label_files(tmp_path, ["a"], False)
    (tmp_path / "spellings.tsv").write_text("id\tword\tphones\na b\n")
    with pytest.raises(FileError, match="line 2"):
        read_spellings(tmp_path)


def test_align_after_build_needs_no_flag(tmp_path, monkeypatch):
    need("espeak-ng")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wav").mkdir()
    texts = ["we went home at ten", "ten men went home", "at home we met ten men"]
    for number, text in enumerate(texts):
        subprocess.run(["espeak-ng", "-w", f"wav/s{number}.wav", text], check=True)
    (tmp_path / "t.csv").write_text("".join(f"s{number}|{text}\n" for number, text in enumerate(texts)))
    for command in (
        "build --wav wav --text t.csv --front-end letters --iterations 1 --f0-range 60 200 --out v",
        "align --model v --features v/features --labels v/labels-from-text --out ali --format textgrid",
    ):
        result = CliRunner().invoke(toolchain, [*command.split(), "--jobs", "1"])
        assert result.exit_code == 0, result.output
    grid = textgrid.openTextgrid("ali/s0.TextGrid", False)
    assert grid.tierNames == ("words", "phones", "states")
    assert [word.label for word in grid.getTier("words").entries] == texts[0].split()
    for start, end, word in grid.getTier("words").entries:
        assert (
            "".join(phone.label for phone in grid.getTier("phones").crop(start, end, "strict", False).entries) == word
        )
