"""The work of `evaluate`: scoring folders of generated parameters, folders of audio and the recordings."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ctxtts.corpus.selection import pair_ids
from ctxtts.evaluation.comparison import RECORDINGS, Comparison, check_names, compare
from ctxtts.evaluation.metrics import METRICS
from ctxtts.evaluation.perceptual.levelling import checked_files
from ctxtts.evaluation.perceptual.request import PerceptualRequest
from ctxtts.evaluation.perceptual.scorer import PerceptualScorer
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.scoring import open_pair
from ctxtts.evaluation.systems import distinct_names
from ctxtts.formats.corpus.transcripts import read_transcript
from ctxtts.formats.io.audio import audio_files
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.vocoding import vocode

_ONLY_AUDIO = "it is audio, with no parameters on the alignment"


@dataclass(frozen=True)
class Folders:
    """The inputs of `evaluate`. The systems are `generated` and then `audio`, and `names` may name them in that order.

    `generated` parameters are scored against the `reference` features, on the alignment `labels`. The recordings `wav`
    and the transcript `text` serve only for predicted scores.
    """

    reference: Path | None = None
    generated: Sequence[Path] = ()
    labels: Path | None = None
    audio: Sequence[Path] = ()
    wav: Path | None = None
    text: Path | None = None
    names: Sequence[str] = ()


def evaluate_folders(
    folders: Folders, request: PerceptualRequest, ids: Sequence[str] | None, config: Config, workers: Workers
) -> Comparison:
    """Score each system, with any predicted scores that are requested, and compare it with the first.

    With `ids` of None, the utterances are those that were generated, or else those that every folder of audio has.
    """
    request.check(has_text=folders.text is not None)
    scores: dict[str, Scores] = {}
    if folders.reference and folders.labels:
        comparison = compare(folders.reference, folders.generated, folders.labels, ids, config)
        if not (request or folders.names):
            return comparison
        scores, ids = comparison.scores, list(comparison.first.utterances)
    names = distinct_names([*folders.generated, *folders.audio], folders.names)
    scores = dict(zip(names, scores.values(), strict=False))
    if request:
        ids, _ = pair_ids(ids, [(folder, audio_files(folder)) for folder in folders.audio])
        scores = _with_predictions(scores, names, folders, request, ids, config, workers)
    return Comparison.of(scores, config.evaluation)


def format_outcome(comparison: Comparison, systems: int, as_json: bool) -> str:
    """Return the table or the JSON for so many `systems`. The keys of a single system are at the top of the JSON."""
    if not as_json:
        return (comparison if comparison.differences else comparison.first).as_table()
    if systems > 1:
        return comparison.as_json()
    (_, system), *recordings = json.loads(comparison.as_json()).items()
    return json.dumps(system | dict(recordings), indent=2)


def _with_predictions(
    errors: Mapping[str, Scores],
    names: Sequence[str],
    folders: Folders,
    request: PerceptualRequest,
    ids: Sequence[str],
    config: Config,
    workers: Workers,
) -> dict[str, Scores]:
    """Return the scores of all the systems, and then of any recordings. `errors` are those of the generated ones.

    Generated parameters are heard as `vocode` plays them.
    """
    check_names(names if folders.wav else [])
    audio = zip(names[len(errors) :], folders.audio, strict=True)
    files = {name: checked_files(folder, ids, config.analysis.channel) for name, folder in audio}
    recordings = checked_files(folders.wav, ids, config.analysis.channel) if folders.wav else None
    texts = read_transcript(folders.text, config.text) if folders.text else None
    scorer, scores = PerceptualScorer(request, ids, texts, config), {}

    for name, path in zip(errors, folders.generated, strict=True):
        _, source = open_pair(folders.reference or path, path, config)
        with tempfile.TemporaryDirectory() as scratch:
            played = vocode(source, ids, Path(scratch), config.vocoder, workers)
            scores[name] = errors[name] | scorer.score_files(dict(zip(ids, played, strict=True)), workers)
    keys = [metric.key for metric in METRICS] if errors else []
    unscored = Scores(dict.fromkeys(keys), {name: {} for name in ids}, dict.fromkeys(keys, _ONLY_AUDIO))
    scores |= {name: unscored | scorer.score_files(system_files, workers) for name, system_files in files.items()}
    return scores | ({RECORDINGS: scorer.score_files(recordings, workers)} if recordings else {})
