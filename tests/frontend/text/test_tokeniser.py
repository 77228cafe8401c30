import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctxtts.frontend.base import FALL, QUESTION, RISE
from ctxtts.frontend.text.cleaning import clean_text
from ctxtts.frontend.text.numbers import NUMBER_LANGUAGES, write_out_numbers
from ctxtts.frontend.text.sentences import clauses, sentences
from ctxtts.frontend.text.words import segments, word_key, words

SEEDED = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def pieces(text, language=""):
    return [piece for _, piece in sentences(text, language)]


@pytest.mark.parametrize(
    ("text", "plain", "skipped"),
    [
        ('She said, "no" (twice) - didn’t she?!', "She said, no, twice, didn't she?", []),
        ("a\\b *c* 😀 `d` $(e)", "a b c d $, e,", ["\\", "*", "😀", "`"]),
        ("3.5 or 1,000 at 10:30...", "3.5 or 1,000 at 10:30.", []),
        ("+Окна и вол+ос, 2+2", "О\u0301кна и воло\u0301с, 2+2", []),
        ("これは、何？", "これは, 何?", []),
        ("soft\xadhyphen\tand\x01control", "softhyphen and control", ["\x01"]),
    ],
)
def test_cleaning(text, plain, skipped):
    assert clean_text(text) == (plain, skipped)


@SEEDED
@given(st.text(st.characters() | st.sampled_from(" .,'-\"\\()[]"), max_size=400))
def test_any_text_comes_out_safe_and_loses_no_letter_in_cutting(text):
    plain = clean_text(text)[0]
    assert not set(plain) & set('"\\()[]`<>\n\0\x01')
    letters = [own for own in plain if own.isalnum()]
    assert [own for _, sentence in sentences(plain) for own in sentence if own.isalnum()] == letters
    assert [own for clause, _ in clauses(plain) for own in clause if own.isalnum()] == letters


def test_abbreviations_end_neither_a_sentence_nor_a_clause():
    text = "Mr. J. Smith of the U.S. came, and so did I. Why? Because"
    assert pieces(text) == ["Mr. J. Smith of the U.S. came, and so did I.", "Why?", "Because"]
    assert clauses(text) == [
        ("Mr. J. Smith of the U.S. came", RISE),
        ("and so did I", FALL),
        ("Why", QUESTION),
        ("Because", FALL),
    ]


def test_a_text_with_no_full_stop_is_cut_at_commas_and_then_anywhere():
    found = pieces(", ".join(["seven words stand between these two commas"] * 20) + " " + "x" * 1000)
    assert max(map(len, found)) <= 300
    assert found[0].endswith("commas,")


@SEEDED
@given(st.text(st.characters() | st.sampled_from(" '’.他ก"), max_size=60))
def test_the_segments_of_a_text_are_the_text(text):
    assert "".join(segments(text)) == text


@pytest.mark.parametrize(
    ("language", "text", "expected"),
    [
        ("he", "ג׳ירפה, ג׳ורג׳ צה״ל", "ג׳ירפה ג׳ורג׳ צה״ל"),
        ("en", "don´t don‘t don`t well-known", "don´t don‘t don`t well known"),
        ("ca", "col·lega", "col·lega"),
        ("zh", "我们学习中文。", "我们 学习 中文"),
        ("th", "ฉันกินข้าว", "ฉัน กิน ข้าว"),
        ("", "ma˧˥ ka꞉ni", "ma˧˥ ka꞉ni"),
    ],
)
def test_words(language, text, expected):
    assert words(text, language) == expected.split()


def test_case_follows_the_language():
    assert [word_key("IŞIK İyi", language) for language in ("tr", "az-AZ", "en")] == ["ışık iyi"] * 2 + ["işik iyi"]
    assert {word_key(word) for word in ("Don’t", "DON´T", "don‘t", "donʼt")} == {"don't"}
    assert word_key("ΟΔΟΣ E\u0301") == "οδος é"


@pytest.mark.parametrize(
    ("language", "text", "plain"),
    [
        ("en", "don´t don‘t don`t ‘quoted’ 'so' dogs’", "don't don't don't quoted so dogs'"),
        ("uz", "O‘zbek tog‘ Oʻzbek", "O'zbek tog' O'zbek"),
        ("haw", "‘ōlelo Hawai'i", "ʻōlelo Hawaiʻi"),
        ("he", 'ג׳ירפה צה"ל', "ג'ירפה צה״ל"),
        ("ca", "col·lega", "col·lega"),
        ("si", "ශ්\u200dරී", "ශ්\u200dරී"),
        ("th", "น้ำ", "น้ำ"),
        ("", "kʷaʰ ﬁn Ａ ٣", "kʷaʰ fin A 3"),
        ("en", "1½ 2 ¾ ⅓", "1 and a half 2 and 3 quarters one third"),
        ("en", "10² 10⁻⁵ 5 m² H₂O", "10 squared 10 to the power of minus 5 5 square meters H 2 O"),
        ("en", "−5, -5, 3-5, 25℃, 1°F", "minus 5, minus 5, 3-5, 25 degrees Celsius, 1 degree Fahrenheit"),
        ("ru", "−2℃", "минус 2 градуса Цельсия"),
        ("ja", "１，０００円、Ⅲ世、25℃、1½、−5", "1,000円, 3世, 25度, 1と2分の1, マイナス5"),
        ("de", "der 3. große Tag, am 1. Mai", "der dritte große Tag, am ersten Mai"),
        ("hu", "Ez a 3. nap.", "Ez a harmadik nap."),
        ("el", "Τι κάνεις; Καλά· ναι", "Τι κάνεις? Καλά, ναι"),
        ("hy", "Ինչպե՞ս ես։ Լավ։", "Ինչպես ես? Լավ."),
        ("", "ماذا؟ ምን፧ 何？ so‽", "ماذا? ምን? 何? so?"),
    ],
)
def test_cleaning_keeps_the_meaning(language, text, plain):
    assert clean_text(text, language) == (plain, [])


def test_a_sign_with_no_known_words_is_named_and_never_joins_its_number():
    assert clean_text("10² −5 ⅓ 7℃ § 2‰", "uz") == ("10 5 7 2", ["²", "⁻", "⅓", "℃", "§", "‰"])
    assert clean_text("as shown²", "en") == ("as shown", ["²"])


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("de", "Es ist der 3. große Tag.|Am 3. Mai kam z.B. Dr. Müller.|Es waren 5.|Dann ging er."),
        ("cs", "Byl 3. den.|Bylo to v roce 1990.|Potom nic."),
        ("hu", "Ez a 3. nap.|II. Erzsébet jött."),
        ("en", "I have 3.|You have approx. four.|“Why?” he asked.|Go.|Now."),
        ("en", "hello there.|ask mr. smith.|why?|no"),
        ("el", "Τι κάνεις;|Καλά."),
        ("ka", "ეს კარგია.|ის მოდის."),
        ("hi", "यह है।|वह है।"),
        ("zh", "好。|你呢？|好"),
    ],
)
def test_sentences(language, text):
    assert pieces(text.replace("|", " "), language) == text.split("|")


def test_a_list_is_not_run_together_and_wrapped_prose_is():
    assert sentences("Buy:\r\nmilk\r\neggs\r\n\r\n- Tea\n* Jam") == [
        (1, "Buy:"),
        (2, "milk"),
        (3, "eggs"),
        (5, "Tea"),
        (6, "Jam"),
    ]
    assert pieces("1. Milk\n2. Eggs") == ["1, Milk", "2, Eggs"]
    prose = (
        "It was late in the evening when we came at last to\nLondon, and nobody had stayed up to wait for the\ncoach."
    )
    assert pieces(prose) == [prose.replace("\n", " ")]
    assert pieces("The quick brown\nfox jumps.") == ["The quick brown fox jumps."]


@pytest.mark.parametrize(
    ("language", "text", "expected"),
    [
        ("en", "1,021.5, 007 or 3rd", "one thousand twenty-one point five, zero zero seven or third"),
        ("en", "$1 and $2 at 10:30", "one dollar and two dollars at ten thirty"),
        ("de", "1.000 und 2,5%", "eintausend und zwei Komma fünf Prozent"),
        ("fr", "2 000", "deux mille"),
        ("tr", "%5", "yüzde beş"),
        ("sr", "ima 2", "ima dva"),
        ("uz", "2", "2"),
    ],
)
def test_numbers_in_words(language, text, expected):
    assert write_out_numbers(text, language) == expected


def test_no_language_gets_english_numbers():
    assert [own for own in NUMBER_LANGUAGES if write_out_numbers("17", own) in ("seventeen", "17")] == ["en"]
