"""The files of a comparison report: its HTML page, and the same scores as JSON and CSV."""

import json
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from ctxtts.evaluation.comparison import RECORDINGS, Comparison
from ctxtts.evaluation.intervals import Difference, Estimate
from ctxtts.evaluation.metrics import PREDICTED_METRICS, Metric
from ctxtts.evaluation.pages import asset, write_csv, write_page
from ctxtts.evaluation.report.summary import conclusions, has_interval, significance
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.systems import System
from ctxtts.formats.io.files import write_text

SCRIPT = "report.js"
FORMAT, VERSION = "ctxtts-report", 1
_DECIMALS = {"dB": 2, "cents": 1, "%": 2, "ms": 1, "of 5": 2}
_AS_SPOKEN = "For those scores, each voice spoke with its own durations and its global variance."


def media_file(sentence: int, take: int, suffix: str) -> str:
    """Return the relative path of a sentence's audio or picture. Take 0 is the recording, and the systems follow.

    Files are named by number, because an utterance id may hold any character.
    """
    return f"media/{take}/{sentence:04d}.{suffix}"


def write_report(
    folder: Path,
    systems: Sequence[System],
    texts: Mapping[str, str],
    comparison: Comparison,
    aligner: str,
    audio: bool,
) -> None:
    """Write index.html, report.json, systems.csv and sentences.csv to `folder`.

    `texts` holds any text of each utterance id. `aligner` is the name of the voice that aligned, and `audio` says
    whether there are media files to show.
    """
    write_text(folder / "report.json", json.dumps(_document(systems, texts, comparison, aligner), indent=1) + "\n")
    write_csv(folder / "systems.csv", _system_rows(systems, comparison))
    write_csv(folder / "sentences.csv", _sentence_rows(texts, comparison))
    (folder / "media").mkdir(exist_ok=True)  # Even empty, so that it replaces an earlier report's.
    body, data = _body(systems, comparison, aligner, audio), _page_data(systems, texts, comparison, audio)
    write_page(folder, "Comparison of voices", body, SCRIPT, data)


def _sentence_value(scores: Scores, utterance: str, metric: Metric) -> float | None:
    """Return a system's metric on one utterance, or None if it was not measured."""
    total, count = scores.utterances[utterance].get(metric.key, (0.0, 0))
    return float(metric.value(np.array(total), np.array(count))) if count else None


def _document(
    systems: Sequence[System], texts: Mapping[str, str], comparison: Comparison, aligner: str
) -> dict[str, object]:
    """Return the contents of report.json. Any scores of the recordings stand beside "systems", not among them."""

    def arranged(entries: Mapping[str, object]) -> dict[str, object]:
        voices = {system.name: entries[system.name] for system in systems}
        return {"systems": voices} | {name: entry for name, entry in entries.items() if name not in voices}

    def sentence(utterance: str) -> dict[str, object]:
        entries = {
            name: {metric.key: _sentence_value(scores, utterance, metric) for metric in scores.reported}
            | ({"recognised": scores.recognised[utterance]} if scores.recognised else {})
            for name, scores in comparison.scores.items()
        }
        return {"id": utterance, "text": texts.get(utterance, ""), **arranged(entries)}

    totals = json.loads(comparison.as_json())
    for system in systems:
        totals[system.name] |= {
            "model": system.model.summary,
            "bytes": system.bytes,
            "training_seconds": system.seconds,
        }
    sentences = list(map(sentence, comparison.first.utterances))
    return {"format": FORMAT, "version": VERSION, "aligner": aligner, **arranged(totals), "sentences": sentences}


def _system_rows(systems: Sequence[System], comparison: Comparison) -> Iterator[list[object]]:
    """Yield the header of systems.csv, and then a row for each system and metric.

    If any score is not comparable, a last column gives the reason.
    """
    changes = "difference", "difference_low", "difference_high"
    notes = ["not_comparable"] * any(scores.not_comparable for scores in comparison.scores.values())
    yield ["system", "metric", "value", "low", "high", *changes, "model", "bytes", "training_seconds", *notes]
    facts = {system.name: (system.model.summary, system.bytes, system.seconds) for system in systems}
    for name, scores in comparison.scores.items():
        for metric in scores.reported:
            pair = scores.metrics[metric.key], comparison.differences.get(name, {}).get(metric.key)
            numbers = (getattr(part, figure, None) for part in pair for figure in ("value", "low", "high"))
            reason = [scores.not_comparable.get(metric.key)] if notes else []
            yield [name, metric.key, *numbers, *facts.get(name, (None, None, None)), *reason]


def _sentence_rows(texts: Mapping[str, str], comparison: Comparison) -> Iterator[list[object]]:
    """Yield the header of sentences.csv, and then a row for each sentence and system."""
    first = comparison.first
    yield ["id", "text", "system", *(metric.key for metric in first.reported), *["recognised"] * bool(first.recognised)]
    for utterance in first.utterances:
        for name, scores in comparison.scores.items():
            values = (_sentence_value(scores, utterance, metric) for metric in first.reported)
            heard = [scores.recognised[utterance]] if first.recognised else []
            yield [utterance, texts.get(utterance, ""), name, *values, *heard]


def _page_data(
    systems: Sequence[System], texts: Mapping[str, str], comparison: Comparison, audio: bool
) -> dict[str, object]:
    """Return what the page's script shows. A sentence has values for each system, and then for any recordings."""
    reported, all_scores = comparison.first.reported, comparison.scores.values()
    sentences = [
        {
            "number": number,
            "id": utterance,
            "text": texts.get(utterance, ""),
            "values": [[_sentence_value(scores, utterance, metric) for metric in reported] for scores in all_scores],
            "recognised": [scores.recognised.get(utterance) for scores in all_scores],
        }
        for number, utterance in enumerate(comparison.first.utterances, 1)
    ]
    metrics = [
        {
            "title": metric.title,
            "unit": metric.unit,
            "decimals": _DECIMALS[metric.unit],
            "predicted": metric in PREDICTED_METRICS,
            "higherIsBetter": metric.higher_is_better,
        }
        for metric in reported
    ]
    return {"systems": [system.name for system in systems], "metrics": metrics, "sentences": sentences, "audio": audio}


def _body(systems: Sequence[System], comparison: Comparison, aligner: str, audio: bool) -> str:
    """Return the HTML body of the report."""
    reported, is_predicted = comparison.first.reported, bool(comparison.first.predicted_by)
    names, count = [system.name for system in systems], len(comparison.first.utterances)

    def row(place: int, name: str, size: str = "", time: str = "") -> str:
        cells = (*(_score_cell(comparison, name, metric) for metric in reported), size, time)
        head = f'<th scope="row" class="key system{place}">{escape(name)}</th>'
        return f"<tr>{head}{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

    rows = []
    for place, system in enumerate(systems):
        time = "not recorded" if system.seconds is None else f"{system.seconds:.0f} s"
        rows.append(row(place, system.name, f"{system.bytes / 1e6:.1f} MB", time))
    notes = [
        f"The {metric.title} of {name} is not comparable: {scores.not_comparable[metric.key]}."
        for name, scores in comparison.scores.items()
        for metric in reported
        if metric.key in scores.not_comparable
    ]
    if is_predicted:
        rows.append(row(-1, RECORDINGS))
        notes += [f"{caveat} {_AS_SPOKEN}" for caveat in comparison.first.caveats()]
    return asset("report.html").format(
        conclusions="\n".join(f"<p>{escape(sentence)}</p>" for sentence in conclusions(comparison, names)),
        sentences="sentence" if count == 1 else f"{count} sentences",
        aligner=escape(aligner),
        first=escape(systems[0].name),
        exception=", except for predicted MOS" * any(metric.higher_is_better for metric in reported),
        heads="".join(f'<th scope="col">{metric.title} ({metric.unit})</th>' for metric in reported),
        rows="\n".join(rows),
        notes="".join(f'<p class="note">{escape(note)}</p>\n' for note in notes),
        models="\n".join(
            f"<dt>{escape(system.name)}</dt><dd>{escape(system.model.summary)}</dd>" for system in systems
        ),
        hidden="" if audio else " hidden",
    )


def _score_cell(comparison: Comparison, name: str, metric: Metric) -> str:
    """Return the HTML of one table cell: a system's score, and under it the difference from the first system."""

    def with_interval(score: Estimate | Difference, sign: str, *names: str) -> str:
        form = f"{sign}.{_DECIMALS[metric.unit]}f"
        if not has_interval(comparison, metric, *names):
            return f"{score.value:{form}}"
        return f"{score.value:{form}} <small>[{score.low:{form}}, {score.high:{form}}]</small>"

    if metric.key in comparison.scores[name].not_comparable:
        return "not comparable"
    if metric.key not in comparison.scores[name].metrics:
        return ""
    estimate, change = comparison.scores[name].metrics[metric.key], comparison.differences.get(name, {}).get(metric.key)
    if not estimate or not change:
        return with_interval(estimate, "", name) if estimate else "none"
    difference = with_interval(change, "+", name, next(iter(comparison.scores)))
    verdict = significance(comparison, name, metric)
    return f'{with_interval(estimate, "", name)}<br><span class="{verdict}">{difference}</span>'
