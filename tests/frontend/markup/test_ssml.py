import random
from itertools import islice
from xml.sax.saxutils import escape

import pytest

from ctxtts.frontend.markup.items import Break, Mark, Prosody, Text
from ctxtts.frontend.markup.ssml import SsmlError, is_ssml, parse_ssml


def parsed(source, language="en"):
    warnings = []
    return list(parse_ssml(source, language, warnings.append)), warnings


def spoken(source, language="en"):
    return "".join(item.text for item in parsed(source, language)[0] if isinstance(item, Text))


def test_a_whole_document():
    items, warnings = parsed(
        '\ufeff<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE speak PUBLIC "-//W3C//DTD" "synthesis.dtd">\n'
        '<speak version="1.1" xmlns="http://www.w3.org/2001/10/synthesis" xml:lang="en-US"><s>Café &amp;\n'
        '<sub alias="the web">WWW</sub><break time="250ms"/><mark name="here"/><!-- unsaid -->'
        '<prosody rate="50%"><phoneme ph="təˈmɑːtoʊ">tomato</phoneme></prosody></s></speak>'
    )
    end = Break(ends_sentence=True)
    tomato = Text("tomato", Prosody(rate=0.5), 4, "təˈmɑːtoʊ")
    expected = [end, Text("Café & ", line=3), Text("the web", line=4), Break(0.25), Mark("here"), tomato, end]
    assert (items[1:], warnings) == (expected, [])


@pytest.mark.parametrize(
    ("outer", "inner", "expected"),
    [
        ('rate="200%"', 'rate="-25%"', Prosody(rate=1.5)),
        ('rate="2"', 'rate="slow"', Prosody(rate=0.75)),
        ('pitch="+2st"', 'pitch="+100%"', Prosody(semitones=14)),
        ('pitch="150Hz"', 'pitch="-20Hz"', Prosody(added_hertz=-20, median_hertz=150)),
        ('volume="50"', 'volume="-20dB"', Prosody(gain=0.05)),
        ('volume="silent"', 'volume="+6dB"', Prosody(gain=0)),
    ],
)
def test_nested_prosody(outer, inner, expected):
    items, _ = parsed(f"<prosody {outer}><prosody {inner}>a</prosody></prosody>b")
    assert items == [Text("a", expected), Text("b")]


@pytest.mark.parametrize(
    ("language", "attributes", "text", "expected"),
    [
        ("en", '"characters"', "Nasa", "N [[A=ˈeɪ]] S [[A=ˈeɪ]]"),
        ("ru", '"characters"', "в2", "в, 2"),
        ("en", '"cardinal"', "1984", "one thousand nine hundred eighty-four"),
        ("en", '"cardinal"', "XIV", "fourteen"),
        ("en", '"ordinal"', "21", "twenty-first"),
        ("de", '"ordinal"', "3.", "dritte"),
        ("en", '"telephone"', "555-0123", "5 5 5, 0 1 2 3"),
        ("en", '"date" format="dmy"', "3/4/2021", "April third 2021"),
        ("en", '"date" format="md"', "3/4", "March fourth"),
        ("de", '"date"', "2021-03-04", "4. März 2021"),
    ],
)
def test_say_as(language, attributes, text, expected):
    assert parsed(f"<say-as interpret-as={attributes}>{text}</say-as>", language) == ([Text(expected)], [])


@pytest.mark.parametrize(
    ("source", "text", "warning"),
    [
        ("<emphasis>a</emphasis> <emphasis>b</emphasis>", "a b", "'<emphasis>' is skipped (line 1)"),
        ('\n<audio src="x.wav"><desc>a bell</desc>ding</audio>', " ding", "'<audio>' is skipped (line 2)"),
        ('<prosody contour="(0%,+2st)">a</prosody>', "a", "'contour' of <prosody> is skipped"),
        ('<s xml:lang="fr">a</s>', "a", "marked as 'fr'"),
        ('<phoneme alphabet="x-sampa" ph="@">a</phoneme>', "a", "alphabet 'x-sampa' is not known"),
        ('<say-as interpret-as="date">3/4/2021</say-as>', "3/4/2021", "cannot make 'date' of '3/4/2021'"),
    ],
)
def test_what_is_skipped_is_named_once(source, text, warning):
    assert spoken(source) == text
    assert sum(warning in own for own in parsed(source)[1]) == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("<speak>\n<s>a\n</speak>", "line 3: <s> of line 2 is not closed"),
        ("<speak>a", "<speak> of line 1 is not closed"),
        ("a</s>", "never opened"),
        ("<speak>R & D</speak>", "near '<speak>R & D</speak>'.*&amp;"),
        ("<break time=1s/>", "quote each value"),
        ('\n<break time="soon"/>', "line 2: time cannot be 'soon'"),
        ('<break time="61s"/>', "from 0 to 60 s"),
        ('<prosody rate="0%">a</prosody>', "outside 10%"),
        ('<prosody pitch="-100%">a</prosody>', "too far"),
        ('<prosody volume="+999999dB">a</prosody>', "outside silence"),
        ("<sub>a</sub>", "needs alias"),
        ('<sub alias="a"><break/></sub>', "only text"),
        ("<s>" * 200, "nested over 100"),
        ("<speak>&secret;</speak>", "is not known"),
        ('<!DOCTYPE speak [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><speak>&b;</speak>', "a DTD"),
        ('<!-- --><!DOCTYPE speak [<!ENTITY a SYSTEM "other.txt">]><speak>&a;</speak>', "a DTD"),
    ],
)
def test_faults(source, message):
    with pytest.raises(SsmlError, match=message):
        parsed(source)


def test_items_come_before_the_rest_is_parsed():
    items = parse_ssml('<speak>a<mark name="m"/>' + "<s>b</s>" * 1000 + "<<")
    assert list(islice(items, 2)) == [Text("a"), Mark("m")]
    with pytest.raises(SsmlError):
        list(items)


def test_any_text_survives_any_tags():
    chance = random.Random(0)
    for _ in range(30):
        pieces = ["".join(chance.choices("aé八😀<&>\"'", k=chance.randrange(900))) for _ in range(4)]
        tags = chance.choices(["s", "p", "prosody", "voice"], k=4)
        source = "".join(f"<{tag}>{escape(piece)}</{tag}>" for tag, piece in zip(tags, pieces, strict=True))
        assert spoken(source).replace(" ", "") == "".join(pieces)  # A space parts two elements that touch.
    assert spoken("&eacute;<![CDATA[&eacute;]]>") == "é&eacute;"


def test_what_counts_as_ssml():
    assert all(map(is_ssml, ["<speak>a", 'a <break time="1s"/> b', "<?xml version='1.0'?>", "a</prosody>"]))
    assert not any(map(is_ssml, ["a <p and q> b", "1 < 2 > 0", "<someone@example.org>"]))
