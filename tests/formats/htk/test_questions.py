import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctxtts.context.contexts import Contexts
from ctxtts.context.matching import answer_matrix
from ctxtts.context.numeric import CAPTURES, NumericQuestion, QuestionSet
from ctxtts.context.questions import Question
from ctxtts.errors import FileError
from ctxtts.formats.htk.labels import read_labels
from ctxtts.formats.htk.questions import read_questions, write_questions
from ctxtts.training.clustering import load_questions
from tests.formats.spellings import SPELLINGS


def from_text(tmp_path, text):
    (tmp_path / "q.hed").write_text(text)
    return read_questions(tmp_path / "q.hed")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_files_as_people_save_them(tmp_path, spelling):
    text = '// comment\nQS "C-a" {*-a+*, *-é+*,}\n# comment\nQS b==1 { "*#1,*",\n "b" } // more\n'
    (tmp_path / "q.hed").write_bytes(SPELLINGS[spelling](text))
    expected = (Question("C-a", ("*-a+*", "*-é+*")), Question("b==1", ("*#1,*", "b")))
    assert read_questions(tmp_path / "q.hed") == QuestionSet(expected)


def test_fragments_match_anywhere_but_the_first_phone_only_at_the_start(tmp_path):
    questions = from_text(tmp_path, 'QS "C-a" {-a+}\nQS "LL-y" {y^}\nQS "A" {A:1_}\n').binary
    assert answer_matrix(["iy^k-a+t/A:1_", "y^k-o+t/A:11_"], questions).tolist() == [[1, 0], [0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("pattern", "value"),
    [
        (r"-(\d+)", 2),  # The last field, not the first that fits.
        (r"-(\d+)\$", 2),
        (r"-(\d+)$", 4),  # A plain $ is a separator.
        (r"*/J:(\d+)+*", 9),
        (r"/A:([-\d]+)+", -3),
        (r"/E:(\NOTE)]", 61),
        (r"~([pm]\d+)!", -5),
        (r"/Z:(\d+)_", np.nan),
    ],
)
def test_numeric_patterns(tmp_path, pattern, value):
    (question,) = from_text(tmp_path, f'CQS "n" {{{pattern}}}\n').numeric
    assert question.values(["a/A:-3+1/B:1-1-4$/E:Db4]~m5!/J:9+7-2"]) == pytest.approx([value], nan_ok=True)


def test_numeric_questions_become_thresholds_that_hold_for_unseen_values():
    asked = NumericQuestion("n", "@", r"\d+", "_").as_questions(["a@2_", "a@12_", "a@x_"])
    assert [question.name for question in asked] == ["n==2", "n<=2", "n==12", "n<=12"]
    assert answer_matrix(["a@7_", "a@13_", "a@x_"], asked[3:]).tolist() == [[True, False, False]]


def test_single_quotes(tmp_path):
    found = from_text(tmp_path, """QS 'C-"a' {'*-a+*',*-a'+*}\n""")
    assert found.binary == (Question('C-"a', ("*-a+*", "*-a'+*")),)
    write_questions(tmp_path / "copy", found)
    assert read_questions(tmp_path / "copy") == found


def test_many_questions_of_one_name_are_numbered_in_order(tmp_path):
    found = from_text(tmp_path, "".join(f"QS a {{*{n % 12}*}}\n" for n in range(24)))
    assert [own.name for own in found.binary] == ["a", *(f"a~{n}" for n in range(2, 13))] * 2


def test_a_large_alphabet_is_answered_in_little_memory():
    words = [chr(0x4E00 + n) * 4 for n in range(8000)]
    questions = [Question(word, (f"*-{word}+*",)) for word in words]
    answer_matrix(["a"], questions[:1])  # Compiling takes memory too.
    tracemalloc.start()
    answers = answer_matrix([f"a-{words[5]}+b", f"a-{words[-1]}+b"], questions)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.argwhere(answers).tolist() == [[5, 0], [7999, 1]]
    assert peak < 200 << 20


def test_two_questions_of_one_name_are_kept_apart(tmp_path):
    assert [own.name for own in from_text(tmp_path, 'QS "a" {*1*}\nQS "a" {*2*}\n').binary] == ["a", "a~2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("// nothing\n", "holds no questions"),
        ('QS "a" {*a*}\n\nQS "b" {*b*\nQS "c" {*c*}', "line 3: expected QS"),
        ('QS "a" {\u201c*a*\u201d}', "line 1: .*curly quotes"),
        ('QS "a" {}', "line 1: a question needs"),
        ('QS "a" {*a* *b*}', "line 1: .*need a comma"),
        ('QS "a" {*a*}\nTB 0 x {*.state[2]}', "line 2: expected QS"),
        ('CQS "a" {((a+)+)b}', "line 1: a CQS pattern needs"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        from_text(tmp_path, text)


LITERAL = st.text("a/:$+[é", min_size=1, max_size=4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(
        st.lists(st.text("a?*,-é$", max_size=5).map("*{}".format), min_size=1, max_size=3), min_size=1, max_size=4
    ),
    st.lists(st.tuples(LITERAL, st.sampled_from(list(CAPTURES)), LITERAL, st.booleans(), st.booleans()), max_size=3),
)
def test_round_trip(tmp_path_factory, patterns, numerics):
    binary = tuple(Question(f"q {number}", tuple(own)) for number, own in enumerate(patterns))
    questions = QuestionSet(binary, tuple(NumericQuestion("n", *own) for own in numerics))
    path = tmp_path_factory.mktemp("questions") / "q.hed"
    write_questions(path, questions)
    assert read_questions(path) == questions


def test_merlins_matrix_except_for_its_known_fault(foreign):
    questions = read_questions(foreign / "questions" / "merlin_questions-radio_dnn_416.hed")
    names = read_labels(foreign / "labels" / "merlin_phone_a0001.lab").names
    expected = np.fromfile(foreign / "labels" / "merlin_phone_a0001.answers416.f32", "<f4").reshape(-1, 416)
    numbers = [np.nan_to_num(question.values(names), nan=-1) for question in questions.numeric]
    ours = np.vstack([answer_matrix(names, questions.binary), *numbers]).T
    assert np.array_equal(ours[:, :-1], expected[:, :-1])
    # Merlin reads the number of phrases from the first hyphen of the label; the sentence has two.
    assert (ours[:, -1] == 2).all()
    assert (expected[:, -1] != 2).any()


@pytest.mark.parametrize(
    ("questions", "labels"),
    [
        ("merlin_questions-japanese", "ja_openjtalk_BASIC5000_0001"),
        ("nnmnkwii_jp", "nitech_jp_atr503_m001_a01"),
        ("mtts_questions-mandarin", "mtts_mandarin"),
        ("nnsvs_jp_qst001_nnsvs", "sinsy_song070_004"),
    ],
)
def test_other_projects_questions_work_on_their_labels(foreign, questions, labels):
    contexts = Contexts(read_labels(foreign / "labels" / f"{labels}.lab").names)
    found = load_questions(foreign / "questions" / f"{questions}.hed", contexts)
    assert np.mean([np.isfinite(question.values(contexts.names)).any() for question in found.numeric]) > 0.6


def test_every_foreign_question_is_read(foreign):
    for file in (foreign / "questions").iterdir():
        found = read_questions(file)
        lines = [line for line in file.read_text().splitlines() if line.startswith(("QS", "CQS"))]
        assert len(found.binary) + len(found.numeric) == len(lines) > 0
