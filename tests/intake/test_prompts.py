import csv
import random
import textwrap
from itertools import combinations

import pytest
from click.testing import CliRunner

from ctxtts.cli.main import toolchain
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.intake.coverage import greedy_cover
from ctxtts.intake.readable import readable_sentences
from ctxtts.settings import TextSettings

GOOD = [
    "The quick brown fox jumps over the lazy dog.",
    '"Is it far?" asked Mr. Brown, with a sigh.',
    "It wasn't far; we walked there—slowly.",
    "“Then come along with me,” she said.",
    "Nobody else had seen the little house.",
]


def problem(seed):
    rng = random.Random(seed)
    weights = {unit: rng.randint(1, 4) for unit in range(rng.randint(1, 12))}
    sentences = [set(rng.sample(list(weights), rng.randint(0, min(4, len(weights))))) for _ in range(rng.randint(0, 9))]
    return sentences, weights, rng.randint(0, 10)


def slow_cover(sentences, weights, count):
    chosen = []
    while len(chosen) < min(count, len(sentences)):
        rest = [index for index in range(len(sentences)) if index not in chosen]
        covers = {unit: sum(unit in sentences[index] for index in chosen) for unit in weights}
        least = min((covers[unit] for index in rest for unit in sentences[index]), default=0)
        chosen.append(max(rest, key=lambda i: sum(weights[unit] for unit in sentences[i] if covers[unit] == least)))
    return chosen


def test_the_greedy_cover_against_a_slow_one_and_the_best_one():
    for sentences, weights, count in map(problem, range(300)):
        chosen = greedy_cover(sentences, weights, count)
        assert chosen == slow_cover(sentences, weights, count)
        worth = [sum(map(weights.get, set().union(*group))) for group in combinations(sentences, len(chosen))]
        bound = 1 - (1 - 1 / len(chosen)) ** len(chosen) if chosen else 0
        assert sum(map(weights.get, set().union(*(sentences[index] for index in chosen)))) >= bound * max(worth)


def test_preferred_sentences_are_used_up_first():
    assert greedy_cover([{1}, {1}, {1, 2}, {2, 3}], dict.fromkeys((1, 2, 3), 1), 3, 2) == [0, 1, 3]


@pytest.mark.parametrize("width", [40, 72, 1000])
@pytest.mark.parametrize("gap", ["\n", "\n\n"])
def test_wrapped_text_under_a_heading(width, gap):
    text = gap.join(["Chapter one", textwrap.fill(" ".join(GOOD), width), "THE END"])
    assert readable_sentences(text)[0] == GOOD


@pytest.mark.parametrize(
    "bad",
    [
        "It was the year 1984 when we met.",
        "It costs a few € at the door.",
        "=HYPERLINK(a cell) is a formula.",
        "THE GREAT WHITE WHALE.",
        "The Return Of The Native.",
        "and so we all went home again.",
        "Then we all went home and",
        "Then we all went home and...",
        '"Then we all went home again.',
        'Then we went," he said, "home again.',
        "Then we all went (home again.",
        "Too short.",
        "It went on " + "and on " * 20 + "again.",
        "NOBODY else had seen the little house!",
        "Nobody else, had seen the little house!",
    ],
)
def test_what_is_not_a_prompt(bad):
    assert readable_sentences(f"{GOOD[-1]}\n\n{bad}")[0] == GOOD[-1:]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "今日はとても良い天気\nですね。「散歩に行こ\nう。」と彼は言った。",
            ["今日はとても良い天気ですね。", "「散歩に行こう。」と彼は言った。"],
        ),
        ("— Почему ты ещё не спишь? — спросил он. Да.", ["Почему ты ещё не спишь? — спросил он."]),
        ("« Il fait très beau ce matin ! » Oui.", ["« Il fait très beau ce matin ! »"]),
        ("„Wir gehen jetzt nach Hause.“ Ja.", ["„Wir gehen jetzt nach Hause.“"]),
        ("मैं आज बाज़ार जा रहा हूँ। हाँ।", ["मैं आज बाज़ार जा रहा हूँ।"]),
        ("วันนี้อากาศดีมากเลยนะครับ ผมจะไปตลาดกับเพื่อนตอนเย็น", ["วันนี้อากาศดีมากเลยนะครับ", "ผมจะไปตลาดกับเพื่อนตอนเย็น"]),
        ("This is a well-\nknown exam-\nple of an example.", ["This is a well-known example of an example."]),
    ],
)
def test_other_scripts_and_customs(text, expected):
    assert readable_sentences(text)[0] == expected


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "book.txt").write_text(" ".join(GOOD), "utf-8")

    def prompts(flags):
        return CliRunner().invoke(toolchain, f"prompts --text book.txt --out p.csv --jobs 1 {flags}".split())

    return prompts


def test_the_output_is_a_transcript(run, tmp_path):
    result = run("--front-end letters --count 9")
    assert "only 5 usable sentences, and 9 were asked for" in result.stderr
    texts = read_transcript(tmp_path / "p.csv", TextSettings())
    assert sorted(texts.values()) == sorted(GOOD)
    assert texts["prompt_0001"] == GOOD[0]
    with open(tmp_path / "p.csv", encoding="utf-8-sig", newline="") as file:
        assert dict(csv.reader(file)) == {"id": "text", **texts}
    result = run("--front-end letters --count 1")
    assert "random choice" in result.stdout
    assert "a larger --count would add" in result.stdout
    assert read_transcript(tmp_path / "p.csv", TextSettings()) == {"prompt_0001": GOOD[0]}


def test_guessed_words_are_avoided_and_missing_phones_named(run, tmp_path):
    entries = [f"{word} {' '.join(word)}" for word in GOOD[-1].lower().strip(".").split()]
    (tmp_path / "lexicon.txt").write_text("\n".join([*entries, "zoo z u"]))
    assert "no usable sentence has: z" in run("--lexicon lexicon.txt --count 1").stdout
    assert list(read_transcript(tmp_path / "p.csv", TextSettings()).values()) == GOOD[-1:]
    assert "guessed" in run("--lexicon lexicon.txt --count 2").stderr


def test_nothing_of_the_users_is_replaced(run, tmp_path):
    (tmp_path / "p.csv").write_text("mine")
    assert "--overwrite" in run("--front-end letters").stderr
    assert "the text itself" in run("--front-end letters --out book.txt --overwrite").stderr
    assert (tmp_path / "p.csv").read_text() == "mine"
    assert run("--front-end letters --overwrite").exit_code == 0


def test_bad_input(run, tmp_path):
    assert "--language" in run("").stderr
    (tmp_path / "book.txt").write_text("")
    assert "book.txt: has no usable sentence" in run("--front-end letters").stderr
    assert not (tmp_path / "p.csv").exists()
