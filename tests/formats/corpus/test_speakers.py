import pytest

from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.corpus.speakers import speaker_rule
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.htk.label_sources import LabelSource
from ctxtts.formats.io.audio import audio_by_speaker
from ctxtts.settings import TextSettings
from tests.formats.spellings import SPELLINGS

SPEAKERS = {"a_01": "Zoë", "b_01": "bob"}
LAYOUTS = [
    "a_01 Zoë\nb_01   bob\n",
    "# who\nwav/a_01.wav,Zoë\nb_01.flac,bob\n,\n",
    'sep=;\n"id";"speaker";"sex"\n"a_01";"Zoë";f\n"b_01";"bob";m\n',
    "speaker|file\nZoë|a_01\nbob|b_01\nbob|b_01\n",
]


def files(folder, contents):
    for name, text in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_spelling(tmp_path, layout):
    for name, spelling in SPELLINGS.items():
        (tmp_path / "speakers").write_bytes(spelling(layout))
        assert speaker_rule(str(tmp_path / "speakers")).of(SPEAKERS) == SPEAKERS, name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a_01 ann\nb_01\n", "line 2: expected two columns"),
        ("a_01 ann\n\na_01 bob\n", "line 3: a_01 has another speaker at line 1"),
        ("a_01 ann\n", "names no speaker for b_01"),
        ("id,speaker\n", "names no speakers"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        speaker_rule(str(files(tmp_path, {"speakers": text}) / "speakers")).of(SPEAKERS)


@pytest.mark.parametrize("mask", ["*/cmu_us_arctic_%%%_*", "*_%%%_?????.cmp", "???_us_arctic_%%%*"])
def test_masks_as_hts_has_them(mask):
    assert speaker_rule(mask).of(["cmu_us_arctic_slt_a0001"]) == {"cmu_us_arctic_slt_a0001": "slt"}


@pytest.mark.parametrize(
    ("mask", "cause"), [("%%%_*", "does not fit the id a_01"), ("*/%%%/*", "folder"), ("*a*a*a*a%", "3 stars")]
)
def test_a_bad_mask_is_refused(mask, cause):
    with pytest.raises(CtxttsError, match=cause):
        speaker_rule(mask).of(SPEAKERS)


def test_folders_name_their_speakers(tmp_path):
    files(tmp_path, {"ann/a.wav": "", "bob/wav/b.flac": "", ".trash/c.wav": "", "notes.txt": ""})
    assert audio_by_speaker(tmp_path).speakers == {"a": "ann", "b": "bob"}


def test_speakers_who_read_the_same_prompts_get_ids_of_their_own(tmp_path):
    files(tmp_path, {"ann/wav/a.wav": "", "ann/labels/a.lab": "x", "ann/metadata.csv": "a|One."})
    files(tmp_path, {"bob/a.wav": "", "bob/a.lab": "y", "bob/a.txt": "Two.", "bob/README.txt": "Recorded at home."})
    assert audio_by_speaker(tmp_path).speakers == LabelSource(tmp_path).speakers == {"ann_a": "ann", "bob_a": "bob"}
    assert read_transcript(tmp_path, TextSettings()) == {"ann_a": "One.", "bob_a": "Two."}
