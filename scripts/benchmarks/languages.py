"""Read real words and sentences in every language of eSpeak NG, and in Thai and Japanese, and count what goes wrong.

lost     letters of the text that are left out with a warning, or that change no sound of any word that has them
silent   the letters of the second kind, of which nothing warns; some are silent in the language itself
unknown  phones that are not IPA
switched words that are read as another language, or spelt out
manner   edit distance from WikiPron's pronunciations, over vowels, stops, fricatives, nasals and liquids
collide  WikiPron's pairs of syllables that differ only in tone, and get the same labels
leak     such pairs whose labels differ outside the tone fields
"""

import json
import logging
import random
import re
import unicodedata
from collections import Counter, defaultdict
from itertools import combinations, groupby
from pathlib import Path
from xml.etree import ElementTree

import click

from ctxtts.frontend.base import LEFT_OUT
from ctxtts.frontend.espeak.library import voices
from ctxtts.frontend.ipa import classes_of, table_of
from ctxtts.frontend.labeller import Labeller
from ctxtts.frontend.text.words import base_language, words
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import TextSettings

LIMITS = {"lost": 2, "unknown": 2, "switched": 3, "manner": 20, "collide": 5}
WORDS, SENTENCES, TRIALS, FEWEST_WORDS, PAIRS = 150, 10, 6, 100, 300
WIKTIONARY_CODES = {"bs": "sh", "hr": "sh", "sr": "sh", "ku": "kmr", "hyw": "hy"}
DECLARATIONS = {
    **table_of("ar:arb bs:bos_latn cmn:cmn_hans de:deu_1996 el:ell_monotonic es:spa et:est fa:pes_1 ku:kmr"),
    **table_of("lv:lav mn:khk ms:mly_latn ne:nep om:gax pt:por_PT qu:quz ro:ron_2006 sq:als sw:swh ug:uig_arab"),
    **table_of("uz:uzn_latn tk:tuk_latn gn:gug sr:srp_cyrl vi:vie th:tha ja:jpn az:azj_latn"),
}
TONE = re.compile("[˥-˩⁰¹²³⁴-⁹⁻](?: ?[˥-˩⁰¹²³⁴-⁹⁻])*")
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


def sample(items, count):
    return random.Random(click.get_current_context().params["seed"]).sample(items, min(count, len(items)))


def wikipron_entries(folder, language, letters):
    """The entries of the language's largest file, among those in the script of its sentences."""
    table = json.loads((folder / "lib" / "languages.json").read_text("utf-8"))
    wanted = (language, WIKTIONARY_CODES.get(language))
    names = [name for name, facts in table.items() if facts["wiktionary_code"] in wanted]
    files = [file for name in names for file in (folder / "tsv").glob(f"{name}_*.tsv") if "filtered" not in file.name]
    files = [file for file in files if language not in ("cmn", "yue") or "hani" in file.name]
    files = [file for file in files if language != "vi" or "hanoi" in file.name]
    for file in sorted(files, key=lambda file: ("broad" not in file.name, -file.stat().st_size)):
        entries = [line.split("\t") for line in file.read_text("utf-8").splitlines() if line.count("\t") == 1]
        known = [set(word.lower()) <= letters for word, _ in sample(entries, 100)]
        if len(entries) >= FEWEST_WORDS and (not letters or sum(known) > 10 or language in ("cmn", "yue", "ja", "ko")):
            return entries
    return []


def declaration_lines(folder, language):
    """The paragraphs of the Universal Declaration of Human Rights in a language."""
    for file in sorted(folder.glob(f"udhr_{DECLARATIONS.get(language, '[a-z]*')}.xml")):  # Numbers are for dialects.
        code = re.search("xml:lang=['\"]([a-z]+)(?:-[A-Z]\\w+)*['\"]", file.read_text("utf-8")[:600])
        if language in DECLARATIONS or (code and code[1] == language):
            paragraphs = ElementTree.parse(file).iterfind(".//{*}article//{*}para")
            if lines := [" ".join(own.text.split()) for own in paragraphs if own.text]:
                return lines
    return []


def pinyin_entries(dictsource):
    """Mandarin characters with their syllables and tones, from eSpeak NG's list. Our readings are from another."""
    found = re.findall(r"(?m)^([一-鿿])\s+([a-z]+)([1-4])\s*$", (dictsource / "cmn_list").read_text("utf-8"))
    return [(character, syllable + " ¹²³⁴"[int(tone)]) for character, syllable, tone in found]


def manners(phones):
    """Glides count as vowels and repeats as one, since transcribers differ over them."""
    names = {"Vowel": "V", "Glide": "V", "Closure": "T", "Nasal": "N", "Liquid": "L", "Fricative": "S"}
    classes = (classes_of(phone) for phone in phones if phone != "ʔ")
    found = (next((code for name, code in names.items() if name in own), "") for own in classes)
    return [code for code, _ in groupby(filter(None, found))]


def edit_distance(one, other):
    row = list(range(len(other) + 1))
    for count, item in enumerate(one, 1):
        above, row = row, [count]
        for at, wanted in enumerate(other):
            row.append(min(above[at] + (item != wanted), above[at + 1] + 1, row[-1] + 1))
    return row[-1]


def silent_letters(read, vocabulary):
    """The letters whose removal changes nothing, in words that are read with no warning."""
    homes = defaultdict(list)
    for word, reading in zip(vocabulary, read(vocabulary), strict=True):
        for letter in set(word) if len(word) > 1 and not reading.notes else ():
            homes[letter].append((word, [word.syllables for word in reading.words]))
    silent = {letter for letter, own in homes.items() if len(own) >= 3 and unicodedata.category(letter)[0] in "LM"}
    for trial in range(TRIALS):
        tried = [(letter, *homes[letter][trial]) for letter in sorted(silent) if trial < len(homes[letter])]
        after = read([word.replace(letter, "") for letter, word, _ in tried])
        for (letter, _, before), reading in zip(tried, after, strict=True):
            silent -= {letter} if before != [word.syllables for word in reading.words] else set()
    return silent


def tone_pairs(labeller, read, entries):
    readings = Counter(word for word, _ in entries)
    groups = defaultdict(dict)
    for word, phones in entries:
        if readings[word] == 1 and len(tones := TONE.findall(phones)) == 1:
            groups[TONE.sub("", phones).strip()].setdefault(tones[0], word)
    pairs = sample([pair for group in groups.values() for pair in combinations(group.values(), 2)], PAIRS)
    found = read([word for pair in pairs for word in pair])
    labels = [" ".join(labeller.scheme.contexts(reading)) if reading.phones else "" for reading in found]
    both = [(one, other) for one, other in zip(labels[::2], labels[1::2], strict=True) if one and other]
    leaks = sum(re.sub(r"/TL:\S+", "", one) != re.sub(r"/TL:\S+", "", other) for one, other in both)
    collisions = sum(one == other for one, other in both)
    return {"collide": 100 * collisions / len(both), "leak": 100 * leaks / len(both)} if len(both) >= 10 else {}


def measure(language, wikipron, udhr, dictsource):
    labeller = Labeller.chosen(TextSettings(language, "espeak" if language == "en" else None))

    def read(texts):
        return labeller.read(texts, Workers())

    lines = sample(declaration_lines(udhr, language), SENTENCES)
    entries = wikipron_entries(wikipron, language, set("".join(lines).lower()))
    chosen = sample([entry for entry in entries if len(entry[0]) > 1], WORDS)
    texts = lines + [word for word, _ in chosen]
    if not texts and (own := dictsource / f"{language}_list").exists():
        texts = sample(re.findall(r"(?m)^[^\W\d_]\w+(?=\s)", own.read_text("utf-8", "replace")), WORDS)
    running = [word.lower() for text in texts for word in words(text, language)]
    if len(running) < FEWEST_WORDS:
        return len(running), {}, set()
    counts, letters = Counter(running), Counter("".join(running))
    vocabulary = sample(sorted(counts), len(counts))
    alone, readings = dict(zip(vocabulary, read(vocabulary), strict=True)), read(texts)
    silent = silent_letters(lambda some: list(alone.values()) if some is vocabulary else read(some), vocabulary)
    left_out = [note for word in running for note in alone[word].notes if LEFT_OUT in note]
    lost = sum(len(re.search("['\"](.*)['\"]", note)[1]) for note in left_out) + sum(letters[own] for own in silent)
    phones = [labeller.front_end.ipa(phone) for reading in readings for phone in reading.phones] or [""]
    switched = sum(
        any(re.search("another language|spells|romanised", note) for note in alone[word].notes) for word in running
    )
    figures = {
        "lost": 100 * lost / letters.total(),
        "unknown": 100 * sum(not classes_of(own) or bool(re.search("[!-`{-~]", own)) for own in phones) / len(phones),
        "switched": 100 * switched / len(running),
    }
    if chosen:
        ours = [manners(map(labeller.front_end.ipa, reading.phones)) for reading in readings[len(lines) :]]
        theirs = [manners(phones.split()) for _, phones in chosen]
        figures["manner"] = 100 * sum(map(edit_distance, ours, theirs)) / sum(map(len, theirs))
    return (
        len(running),
        figures | tone_pairs(labeller, read, pinyin_entries(dictsource) if language == "cmn" else entries),
        silent,
    )


@click.command(help=__doc__)
@click.option("--wikipron", type=FOLDER, required=True, help="WikiPron's data/scrape.")
@click.option("--udhr", type=FOLDER, required=True, help="The udhr_*.xml files of UDHR in XML.")
@click.option("--dictsource", type=FOLDER, required=True, help="eSpeak NG's, for languages that have neither.")
@click.option("--seed", default=0, help="Which words and paragraphs are drawn.")
@click.argument("languages", nargs=-1)
def main(wikipron, udhr, dictsource, seed, languages):
    logging.disable(logging.WARNING)
    own_codes = {voice.file: base_language(voice.code) for voice in reversed(voices())}
    passing, columns = [], [*LIMITS, "leak"]
    click.echo(f"| language | words | {' | '.join(f'{name} %' for name in columns)} | silent | verdict |")
    for language in languages or sorted(set(own_codes.values())):
        count, figures, silent = measure(language, wikipron, udhr, dictsource)
        faults = [name for name, limit in LIMITS.items() if figures.get(name, 0) > limit]
        verdict = " ".join(faults) or ("passes" if figures else "too little text")
        passing += [language] * (verdict == "passes")
        cells = (f"{figures[name]:.1f}" if name in figures else "" for name in columns)
        click.echo(f"| {language} | {count} | {' | '.join(cells)} | {' '.join(sorted(silent))} | {verdict} |")
    click.echo(f"{len(passing)} pass: {' '.join(passing)}")


if __name__ == "__main__":
    main()
