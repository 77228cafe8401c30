"""A comparison as a page, and the same figures as JSON and CSV."""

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
    """`errors` has those of each system."""

    id: str
    text: str
    errors: list[Sums]

    def value(self, system: int, metric: Metric) -> float | None:
        total, count = self.errors[system][metric.key]
        return float(metric.value(np.array(total), np.array(count))) if count else None


def media_file(sentence: int, take: int, suffix: str) -> str:
    """By numbers, whatever the ids hold. Take 0 is the recording, and the systems follow."""
    return f"media/{take}/{sentence:04d}.{suffix}"


def write_report(
    folder: Path,
    systems: Sequence[System],
    sentences: Sequence[Sentence],
    comparison: Comparison,
    aligner: str,
    audio: bool,
) -> None:
    figures = json.loads(comparison.as_json())
    for own in systems:
        figures[own.name] |= {"model": own.model.summary, "bytes": own.bytes, "training_seconds": own.seconds}
    each = [
        {
            "id": own.id,
            "text": own.text,
            "systems": {
                system.name: {metric.key: own.value(place, metric) for metric in METRICS}
                for place, system in enumerate(systems)
            },
        }
        for own in sentences
    ]
    whole = {"format": FORMAT, "version": VERSION, "aligner": aligner, "systems": figures, "sentences": each}
    write_text(folder / "report.json", json.dumps(whole, indent=1) + "\n")
    write_csv(folder / "systems.csv", _system_rows(systems, comparison))
    rows = (
        [own.id, own.text, system.name, *(own.value(place, metric) for metric in METRICS)]
        for own in sentences
        for place, system in enumerate(systems)
    )
    write_csv(folder / "sentences.csv", [["id", "text", "system", *(own.key for own in METRICS)], *rows])

    (folder / "media").mkdir(exist_ok=True)  # Even empty, so that it replaces an earlier report's.
    entries = [
        {
            "number": number,
            "id": own.id,
            "text": own.text,
            "values": [[own.value(place, metric) for metric in METRICS] for place in range(len(systems))],
        }
        for number, own in enumerate(sentences, 1)
    ]
    metrics = [{"title": own.title, "unit": own.unit, "decimals": _DECIMALS[own.unit]} for own in METRICS]
    data = {"systems": [own.name for own in systems], "metrics": metrics, "sentences": entries, "audio": audio}
    write_page(
        folder,
        "Comparison of voices",
        _body(systems, comparison, len(sentences), aligner, audio),
        SCRIPT,
        data,
    )


def _system_rows(systems: Sequence[System], comparison: Comparison) -> Iterator[list[object]]:
    changes = "difference", "difference_low", "difference_high"
    yield ["system", "metric", "value", "low", "high", *changes, "model", "bytes", "training_seconds"]
    for own in systems:
        for metric in METRICS:
            pair = (
                comparison.scores[own.name].metrics[metric.key],
                comparison.differences.get(own.name, {}).get(metric.key),
            )
            numbers = (getattr(part, name, None) for part in pair for name in ("value", "low", "high"))
            yield [own.name, metric.key, *numbers, own.model.summary, own.bytes, own.seconds]


def _body(systems: Sequence[System], comparison: Comparison, count: int, aligner: str, audio: bool) -> str:
    def row(place: int, own: System) -> str:
        time = "not noted" if own.seconds is None else f"{own.seconds:.0f} s"
        cells = *(_figure(comparison, own.name, metric) for metric in METRICS), f"{own.bytes / 1e6:.1f} MB", time
        head = f'<th scope="row" class="key system{place}">{escape(own.name)}</th>'
        return f"<tr>{head}{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

    return asset("report.html").format(
        count=count,
        aligner=escape(aligner),
        first=escape(systems[0].name),
        heads="".join(f'<th scope="col">{own.title} ({own.unit})</th>' for own in METRICS),
        rows="\n".join(row(place, own) for place, own in enumerate(systems)),
        models="\n".join(f"<dt>{escape(own.name)}</dt><dd>{escape(own.model.summary)}</dd>" for own in systems),
        hidden="" if audio else " hidden",
    )


def _figure(comparison: Comparison, name: str, metric: Metric) -> str:
    def shown(own: Estimate | Difference, sign: str) -> str:
        form = f"{sign}.{_DECIMALS[metric.unit]}f"
        return f"{own.value:{form}} <small>[{own.low:{form}}, {own.high:{form}}]</small>"

    found, change = comparison.scores[name].metrics[metric.key], comparison.differences.get(name, {}).get(metric.key)
    if not found or not change:
        return shown(found, "") if found else "none"
    verdict = "better" if change.high < 0 else "worse" if change.low > 0 else "unsure"
    return f'{shown(found, "")}<br><span class="{verdict}">{shown(change, "+")}</span>'
