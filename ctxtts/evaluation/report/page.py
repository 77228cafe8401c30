"""The files of a comparison report: its HTML page, and the same scores as JSON and CSV."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import numpy as np

from ctxtts.evaluation.comparison import Comparison
from ctxtts.evaluation.intervals import Difference, Estimate
from ctxtts.evaluation.metrics import METRICS, Metric, Sums
from ctxtts.evaluation.pages import asset, write_csv, write_page
from ctxtts.evaluation.systems import System
from ctxtts.formats.io.files import write_text

SCRIPT = "report.js"
FORMAT, VERSION = "ctxtts-report", 1
_DECIMALS = {"dB": 2, "cents": 1, "%": 2, "ms": 1}


@dataclass(frozen=True)
class Sentence:
    """One test sentence. `errors` holds each system's error sums, in the systems' order."""

    id: str
    text: str
    errors: list[Sums]

    def value(self, system: int, metric: Metric) -> float | None:
        """Return a metric of the system with index `system`, or None if there was nothing to measure."""
        total, count = self.errors[system][metric.key]
        return float(metric.value(np.array(total), np.array(count))) if count else None


def media_file(sentence: int, take: int, suffix: str) -> str:
    """Return the relative path of a sentence's audio or picture. Take 0 is the recording, and the systems follow.

    Files are named by number, because an utterance id may hold any character.
    """
    return f"media/{take}/{sentence:04d}.{suffix}"


def write_report(
    folder: Path,
    systems: Sequence[System],
    sentences: Sequence[Sentence],
    comparison: Comparison,
    aligner: str,
    audio: bool,
) -> None:
    """Write index.html, report.json, systems.csv and sentences.csv to `folder`.

    `aligner` is the name of the voice that aligned, and `audio` says whether there are media files to show.
    """
    system_scores = json.loads(comparison.as_json())
    for system in systems:
        system_scores[system.name] |= {
            "model": system.model.summary,
            "bytes": system.bytes,
            "training_seconds": system.seconds,
        }
    sentence_scores = [
        {
            "id": sentence.id,
            "text": sentence.text,
            "systems": {
                system.name: {metric.key: sentence.value(place, metric) for metric in METRICS}
                for place, system in enumerate(systems)
            },
        }
        for sentence in sentences
    ]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "aligner": aligner,
        "systems": system_scores,
        "sentences": sentence_scores,
    }
    write_text(folder / "report.json", json.dumps(document, indent=1) + "\n")
    write_csv(folder / "systems.csv", _system_rows(systems, comparison))
    rows = (
        [sentence.id, sentence.text, system.name, *(sentence.value(place, metric) for metric in METRICS)]
        for sentence in sentences
        for place, system in enumerate(systems)
    )
    write_csv(folder / "sentences.csv", [["id", "text", "system", *(metric.key for metric in METRICS)], *rows])

    (folder / "media").mkdir(exist_ok=True)  # Even empty, so that it replaces an earlier report's.
    entries = [
        {
            "number": number,
            "id": sentence.id,
            "text": sentence.text,
            "values": [[sentence.value(place, metric) for metric in METRICS] for place in range(len(systems))],
        }
        for number, sentence in enumerate(sentences, 1)
    ]
    metrics = [{"title": metric.title, "unit": metric.unit, "decimals": _DECIMALS[metric.unit]} for metric in METRICS]
    data = {"systems": [system.name for system in systems], "metrics": metrics, "sentences": entries, "audio": audio}
    write_page(
        folder,
        "Comparison of voices",
        _body(systems, comparison, len(sentences), aligner, audio),
        SCRIPT,
        data,
    )


def _system_rows(systems: Sequence[System], comparison: Comparison) -> Iterator[list[object]]:
    """Yield the header of systems.csv, and then a row for each system and metric."""
    changes = "difference", "difference_low", "difference_high"
    yield ["system", "metric", "value", "low", "high", *changes, "model", "bytes", "training_seconds"]
    for system in systems:
        for metric in METRICS:
            pair = (
                comparison.scores[system.name].metrics[metric.key],
                comparison.differences.get(system.name, {}).get(metric.key),
            )
            numbers = (getattr(part, name, None) for part in pair for name in ("value", "low", "high"))
            yield [system.name, metric.key, *numbers, system.model.summary, system.bytes, system.seconds]


def _body(systems: Sequence[System], comparison: Comparison, count: int, aligner: str, audio: bool) -> str:
    """Return the HTML body of the report on `count` sentences."""

    def row(place: int, system: System) -> str:
        time = "not recorded" if system.seconds is None else f"{system.seconds:.0f} s"
        cells = (
            *(_score_cell(comparison, system.name, metric) for metric in METRICS),
            f"{system.bytes / 1e6:.1f} MB",
            time,
        )
        head = f'<th scope="row" class="key system{place}">{escape(system.name)}</th>'
        return f"<tr>{head}{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

    return asset("report.html").format(
        count=count,
        aligner=escape(aligner),
        first=escape(systems[0].name),
        heads="".join(f'<th scope="col">{metric.title} ({metric.unit})</th>' for metric in METRICS),
        rows="\n".join(row(place, system) for place, system in enumerate(systems)),
        models="\n".join(
            f"<dt>{escape(system.name)}</dt><dd>{escape(system.model.summary)}</dd>" for system in systems
        ),
        hidden="" if audio else " hidden",
    )


def _score_cell(comparison: Comparison, name: str, metric: Metric) -> str:
    """Return the HTML of one table cell: a system's score, and under it the difference from the first system."""

    def with_interval(score: Estimate | Difference, sign: str) -> str:
        form = f"{sign}.{_DECIMALS[metric.unit]}f"
        return f"{score.value:{form}} <small>[{score.low:{form}}, {score.high:{form}}]</small>"

    estimate, change = comparison.scores[name].metrics[metric.key], comparison.differences.get(name, {}).get(metric.key)
    if not estimate or not change:
        return with_interval(estimate, "") if estimate else "none"
    verdict = "better" if change.high < 0 else "worse" if change.low > 0 else "unsure"
    return f'{with_interval(estimate, "")}<br><span class="{verdict}">{with_interval(change, "+")}</span>'
