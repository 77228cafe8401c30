"""Cutting recordings into sentences: for `segment`, and for `build` where they are too long to align whole."""

import logging
import os
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path

from ctxtts.corpus.labelling import Transcript
from ctxtts.corpus.selection import Tally, for_each, pair_ids
from ctxtts.errors import CtxttsError, FileError
from ctxtts.formats.corpus.speakers import SpeakerTable
from ctxtts.formats.corpus.tables.transcript import Recordings
from ctxtts.formats.corpus.transcripts import Document, read_documents, read_transcript, written_id
from ctxtts.formats.io import ownership
from ctxtts.formats.io.audio import audio_by_speaker, channel_fault, inspect_audio, seconds_of
from ctxtts.formats.io.files import check_writable, read_text, write_text, writing
from ctxtts.frontend.text.sentences import split_sentences
from ctxtts.intake.preparation import Sources
from ctxtts.runtime.parallel import Workers
from ctxtts.runtime.version import program_fingerprint
from ctxtts.settings import Config, TextSettings
from ctxtts.training.checkpoints import digest, lock_folder

log = logging.getLogger(__name__)

LONG_SECONDS = 40.0
"""A recording that lasts longer is cut into sentences before training."""

PARAGRAPH_SECONDS = 20.0
"""So is one that lasts longer than this and has several sentences, of which one may be unread or unwritten."""

_PARAGRAPH_SENTENCES = 3

SEGMENTS = "segments"
_STAMP = ".ctxtts-segmented"


def segment(sources: Sources, out: Path, config: Config, workers: Workers, overwrite: bool = False) -> Tally:
    """Cut recordings of any length into their sentences, and write those as `out/wav` and `out/metadata.csv`.

    `sources` needs `wav`, `text` and a `labeller`. Text that was not read, speech that is not in the text and misread
    sentences are left out, and listed with their times in `out/left-out.tsv`. Returns the tally of the recordings.
    Files that ctxtts did not write, or that were edited, are replaced only with `overwrite`.
    """
    files, documents, tally = _paired(sources, config)
    _cut(sources, files, documents, list(files), out, config, workers, overwrite)
    return tally


def with_long_recordings_cut(
    sources: Sources, work: Path, config: Config, workers: Workers, overwrite: bool = False
) -> Sources:
    """Return sources of sentences, which are those given unless a recording with a text is a chapter or a paragraph.

    The corpus is then made in `work/segments`, with links to the recordings that are short already.
    """
    if not sources.text or sources.labels:
        return sources
    every, speakers = audio_by_speaker(sources.wav)
    chosen = every if sources.ids is None else {name: every[name] for name in sources.ids if name in every}
    if not (long := _long_recordings(chosen, sources.text, config)):
        return sources
    (files, documents, _), out = _paired(sources, config), work / SEGMENTS
    if not (long := [name for name in long if name in files]):
        return sources
    speakers = sources.speakers.of(files) if sources.speakers else speakers
    facts = [(name, str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for name, file in files.items()]
    texts = [(document.text, document.cues) for document in documents.values()]
    stamp = digest(program_fingerprint(), facts, texts, sources.labeller, config.analysis.channel)
    if (out / _STAMP).is_file() and read_text(out / _STAMP) == stamp and _is_whole(out):
        log.info("sentences: those in %s are up to date", out)
    else:
        _cut(sources, files, documents, long, out, config, workers, overwrite)
        write_text(out / _STAMP, stamp)
    ids = list(read_transcript(out / "metadata.csv", TextSettings()))
    by_sentence = {name: speakers.get(name if name in files else name.rpartition("_")[0], "") for name in ids}
    rule = SpeakerTable(out, by_sentence) if speakers else None
    return replace(sources, wav=out / "wav", text=out / "metadata.csv", ids=ids, speakers=rule)


def _long_recordings(files: Mapping[str, Path], text: Path, config: Config) -> list[str]:
    """Return the ids of the recordings that are to be cut."""
    recordings = Recordings.of_files(files, announce=False)
    seconds = {name: length for name, file in files.items() if (length := seconds_of(file)) > PARAGRAPH_SECONDS}
    documents = (
        read_documents(text, config.text, recordings) if min(seconds.values(), default=inf) <= LONG_SECONDS else {}
    )

    def is_paragraph(document: Document | None) -> bool:
        sentences = split_sentences(" ".join(document.text.split())) if document else []
        return max(len(sentences), len(document.cues) if document else 0) >= _PARAGRAPH_SENTENCES

    return [name for name, length in seconds.items() if length > LONG_SECONDS or is_paragraph(documents.get(name))]


def _is_whole(out: Path) -> bool:
    with suppress(FileError):
        return (
            audio_by_speaker(out / "wav").items.keys() >= read_transcript(out / "metadata.csv", TextSettings()).keys()
        )
    return False


def _paired(sources: Sources, config: Config) -> tuple[dict[str, Path], dict[str, Document], Tally]:
    """Return the recordings and their texts by id. Raises CtxttsError if one that is listed lacks either."""
    if not sources.text:
        raise CtxttsError("recordings are cut by their text. Give it with --text.")
    path, files = Transcript.of(sources.text, sources.labeller).path, audio_by_speaker(sources.wav).items
    documents = read_documents(path, config.text, Recordings.of_files(files))
    ids, tally = pair_ids(sources.ids, [(sources.wav, files), (path, documents)])

    def checked_file(name: str) -> Path:
        if name not in files or name not in documents:
            place, lacking = (path, "text") if name in files else (sources.wav, "recording")
            raise FileError(place, f"has no {lacking} for {name}. Add it, or take it off the list.")
        if cause := channel_fault(inspect_audio(files[name]).channels, config.analysis.channel):
            raise FileError(files[name], cause)
        return files[name]

    return for_each(ids, checked_file), {name: documents[name] for name in ids}, tally


def _cut(
    sources: Sources,
    files: Mapping[str, Path],
    documents: Mapping[str, Document],
    to_cut: Sequence[str],
    out: Path,
    config: Config,
    workers: Workers,
    overwrite: bool,
) -> None:
    """Write the corpus `out`: the sentences of the recordings in `to_cut`, and links to the other `files`."""
    # Most builds have no long recording, and need not load these.
    from ctxtts.intake.segmentation import sentence_corpus as corpus
    from ctxtts.intake.segmentation.recordings import segment_recordings

    check_writable(out, folder=True)
    if any(file.parent.resolve() == (out / corpus.WAV).resolve() for file in files.values()):
        raise FileError(out, "holds the recordings themselves, in its folder wav. Choose another folder.")
    for name, file in files.items():
        written_id(corpus.sentence_id(name, 1) if name in to_cut else name, file)
    uncut = {name: documents[name].text for name in files.keys() - set(to_cut)}
    if clash := next((name for name in uncut if name.rpartition("_")[0] in to_cut and name[-4:].isdigit()), None):
        raise FileError(files[clash], f"is named as a sentence of {clash.rpartition('_')[0]} will be. Rename it.")
    ownership.claim_listed(out, (corpus.METADATA, corpus.TIMES, corpus.LEFT_OUT), overwrite)
    ownership.claim(earlier := corpus.earlier_sentences(out, files), ownership.SOUND, overwrite)
    assert sources.labeller
    channel = config.analysis.channel
    found = dict(
        zip(to_cut, segment_recordings(files, documents, to_cut, sources.labeller, channel, workers), strict=True)
    )
    corpus.report_segmentation(found)
    with lock_folder(out):
        # The transcript goes first and comes back last, so that it never describes other audio than is there.
        for file in (out / _STAMP, out / corpus.METADATA, *earlier):
            file.unlink(missing_ok=True)
        for name, segmentation in found.items():
            corpus.write_sentences(out, name, files[name], segmentation.sentences, channel)
        for name in uncut:
            _link(files[name], out / corpus.WAV / f"{name}{files[name].suffix}")
        corpus.write_tables(out, found, dict(sorted(uncut.items())))


def _link(file: Path, link: Path) -> None:
    with writing(link):
        link.unlink(missing_ok=True)
        try:
            os.symlink(file.resolve(), link)
        except OSError:
            shutil.copy2(file, link)
