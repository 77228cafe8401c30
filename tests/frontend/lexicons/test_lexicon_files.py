"""Lexicons in the forms that are published, from the file to the sounds of a text."""

import csv
import io
import random

import pytest

from ctxtts.corpus.labelling import labeller_of
from ctxtts.errors import FileError
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings


def labeller_with(tmp_path, content, language=None):
    (tmp_path / "lexicon").write_text(content, "utf-8")
    return labeller_of(TextSettings(language), tmp_path / "lexicon")


def sounds(labeller, text):
    reading = labeller.read([text], Workers(1))[0]
    assert not reading.notes
    return " | ".join(map(labeller.phone_set.written, reading.words))


@pytest.mark.parametrize(
    "content",
    [
        "water\t1\tw ɔ t ə",
        "water\tw ɔ t ə\tnoun",
        "water\tN\tw ɔ t ə\nrun\tV\tr ʌ n",
        "water w ɔ t ə noun",
        "water 1 w ɔ t ə",
        "water 1e-05 w ɔ t ə",
        "water 1 0.2 1.04 0.9 w ɔ t ə",
        "<unk>\tspn\n[laughter]\tspn\nwater\t0.2\t0.1\t1.0\t1.0\tw ɑ t ə\nwater\t0.99\t0.1\t1.0\t1.0\tw ɔ t ə\nat\tə t",
        "!SIL SIL\n<UNK> SPN\nwater 0.5 w ɑ t ə\nwater 1.0 w ɔ t ə",
        "<eps> <eps> SIL\nwater water w_B ɔ_I t_I ə_E",
        "water w ɔ t ə #1",
        "WATER [WATER] w ɔ t ə sp",
        "water\tNaN\tw ɔ t ə\na\t1\tə\nto\t1\tt ə\nat\t1\tə t",
        "water\t1\twɔtə",
        "water\tw\tɔ\tt\tə",
        "water\t\t\tw ɔ t ə\nwaterfall\tw ɔ t ə f ɔ l",
        "water\twɔtə",
        "water wɔtə",
        "water\t/wɔtə/, /wɑtɚ/",
        "water /wɔtə/, /wɑtɚ/",
        "water\t[wɔtə]",
        "at\tə t\nto\tt ə\nwater\twɔtə",
        "water,w ɔ t ə",
        "water, w ɔ t ə",
        "water;wɔtə;noun;0,5",
        "water|w ɔ t ə",
        '"water","w ɔ t ə"',
        '"water"\t"w ɔ t ə"',
        '"water" "w ɔ t ə"',
        "'water','w ɔ t ə'",
        "water = w ɔ t ə",
        "water: w ɔ t ə",
        "w ɔ t ə\twater",
        'My words\n\nIPA,Notes,Word\nwɔtə,"a drink, mostly",water\n,,',
        "id\tword\tphones\n7\twater\tw ɔ t ə",
    ],
)
def test_every_form_gives_the_same_sounds_and_no_other_phone(tmp_path, content):
    labeller = labeller_with(tmp_path, content + "\n")
    assert sounds(labeller, "Water") == "w ɔ . t ə"
    assert set(map(labeller.phone_set.symbols, labeller.front_end.inventory)) <= set("wɔtərʌnfl")


@pytest.mark.parametrize(
    ("content", "text", "expected"),
    [
        ("new york\tn u j ɔ k\nnew\tn u", "New New York new", "n u | n u . j ɔ k | n u"),
        ("new york  n u j ɔ k\nnew  n u", "new york", "n u . j ɔ k"),
        ('"new york" n u j ɔ k\nnew n u', "new york", "n u . j ɔ k"),
        ("new york,nuː jɔːk\nnew,nuː", "new, new york", "n uː | n uː . j ɔː k"),
        ("c'\ts\nest\tɛ\nl'\tl\neau\to", "C'est l'eau.", "s | ɛ | l | o"),
        (
            "US\tj u ɛ s\nus\tʌ s\nto\tt u",
            "Us to US, to us. US TO US",
            "ʌ s | t u | j u . ɛ s | t u | ʌ s | ʌ s | t u | ʌ s",
        ),
        (';;; c\n"QUOTE  K W OW1 T\n#SHARP  SH AA1 R P\n,COMMA  K AA1 M AH0\nA  AH0\nA(1)  EY1', "a", "ah"),
        ("aalen AE1 L AH0 N # place, german\noh OW1", "oh Aalen", "ˈ ow | ˈ ae . l ah n"),
        ("oeuf 9 f\neux 2\nle l @", "oeuf eux", "9 f | 2"),
        ("7\ts ɛ t\n8\tɥ i t", "7", "s ɛ t"),
        ("cil\tsil\nnom\tnɔ̃", "cil nom", "s i l | n ɔ̃"),
        ("joined\tˈdʒɔɪnd.təˌɡɛ.ðɚ", "joined", "ˈ dʒ ɔɪ n d . t ə . ˌ g ɛ . ð ɚ"),
        ("x\tt͡sʰaːᵐbai̯", "x", "tsʰ aː . ᵐb ai̯"),
        ("zhang zh ang1\nang ang2", "zhang ang", "zh ang1 | ang2"),
        ("妈\tm a˥\n马\tm a˨˩˦", "妈马", "m a55 | m a214"),
        ("x\tk r a ˨˩ p a w ˩˩˦", "x", "k r a21 . p a114 w"),
        ("x\tl iː ⁵ ⁵ s iː ³ ⁵", "x", "l iː55 . s iː35"),
        ("x\t/ma˧˥ tʰɑŋ˥˩/", "x", "m a35 . tʰ ɑ51 ŋ"),
        ("chat\tt ͡ ʃ a", "chat", "tʃ a"),
        (
            "New York = nuː jɔːk\nnew /nuː/\nold york /oʊld/\nto=tə",
            "new york to old york",
            "n uː . j ɔː k | t ə | oʊ l d",
        ),
        ("les amis\tl e z ‿ a m i", "les amis", "l e . z a . m i"),
    ],
)
def test_what_the_entries_mean(tmp_path, content, text, expected):
    assert sounds(labeller_with(tmp_path, content), text) == expected


def test_headwords_take_the_case_of_their_language(tmp_path):
    labeller = labeller_with(tmp_path, "IRMAK\tɯ r m a k\nİZ\ti z", "tr")
    assert sounds(labeller, "ırmak iz") == "ɯ r . m a k | i z"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("new n u\nnew york n u j ɔ k", "line 2: 'york' looks like a word"),
        ("at,ə t\nto,t ə\nwater", "line 3: expected a word"),
        ("at\tə t\nwater\t0.5", "line 2: expected a word"),
        ("pes\tdog\tpes\nkot\tcat\tkot", "the sounds could be 'dog' or 'pes'. Add a first line"),
        ('<?xml version="1.0"?>\n<lexicon>', "is XML"),
        ('("water" n (((w ao) 1) ((t er) 0)))', "Scheme"),
        ("at\t0.5\t\nto\t1.0\t", "line 1: expected a word"),
        (",ə t\n,t ə", "line 1: expected a word"),
        ('at,ə t\nto,"t\nə"', "line 2: expected a word"),
        ("# nothing\n<unk> spn", "holds no words"),
        ("a " + "ə " * 600, "over 1000 characters"),
    ],
)
def test_what_is_not_clear_is_refused(tmp_path, content, cause):
    with pytest.raises(FileError, match=cause):
        labeller_with(tmp_path, content)


@pytest.mark.parametrize("seed", range(150))
def test_any_order_separator_and_quoting_gives_the_clean_result(tmp_path, seed):
    draw = random.Random(seed)

    def word():
        return "".join(draw.choice("bdkmns") + draw.choice("aeiou") for _ in range(draw.randint(2, 4)))

    entries = {
        " ".join(word() for _ in range(draw.choice([1, 1, 1, 2]))): [
            phone
            for _ in range(draw.randint(1, 3))
            for phone in (draw.choice(["ʃ", "kʰ", "m", "tʃ"]), draw.choice("əɔɛ"))
        ]
        for _ in range(draw.randint(1, 12))
    }
    space, wrap = draw.choice([" ", ""]), draw.choice(["{}", "{}", "/{}/"])
    names = ["word", "phones", *draw.sample(["pos", "probability"], draw.randint(0, 2))]
    draw.shuffle(names)
    text = io.StringIO()
    writer = csv.DictWriter(
        text, names, extrasaction="ignore", delimiter=draw.choice("\t,;|"), quoting=draw.choice([csv.QUOTE_ALL, 0])
    )
    if draw.random() < 0.3:
        writer.writeheader()
    for spelling, phones in entries.items():
        others = {"pos": draw.choice(["noun", "VERB", "adj", "NN"]), "probability": draw.choice([1, 0.25, 1e-6])}
        writer.writerow({"word": spelling, "phones": wrap.format(space.join(phones)), **others})
    labeller = labeller_with(tmp_path, text.getvalue())
    readings = labeller.read(list(entries), Workers(1))
    assert [list(map(labeller.phone_set.symbols, own.phones)) for own in readings] == list(entries.values())
