"""What Fujisaki intonation costs beyond its alignment, and on utterances twenty times as long. Run it alone."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits
from timing import FOLDER

from ctxtts.corpus.corpus import load_corpus
from ctxtts.corpus.feature_sources import open_features
from ctxtts.formats.corpus.id_list import read_ids
from ctxtts.formats.native.config import with_settings
from ctxtts.methods.base import Task
from ctxtts.methods.fujisaki.timing_rules import scheme_for
from ctxtts.methods.fujisaki.training import trainers
from ctxtts.methods.fujisaki.training.corpus import training_data
from ctxtts.methods.fujisaki.training.fitting import TrainingData
from ctxtts.methods.fujisaki.training.likelihood import Contours
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.training.alignment import viterbi_paths
from ctxtts.training.clustering import load_questions
from ctxtts.voice.loading import load_model

_JOINED = 20


def joined(data: TrainingData) -> TrainingData:
    """Every twenty utterances as one."""
    old, anchors = data.contours, data.anchors
    groups = np.arange(len(old)) // _JOINED
    starts = old.step * (old.edges[:-1] - old.edges[groups * _JOINED])
    moved = replace(
        anchors, utterances=groups[anchors.utterances], times=anchors.times + starts[anchors.utterances, None]
    )
    order, edges = (
        np.lexsort((moved.times[:, 0], moved.rules, moved.utterances)),
        np.r_[old.edges[:-1:_JOINED], old.edges[-1]],
    )
    contours = Contours(old.values, edges, old.step, old.early)
    return TrainingData(data.scheme, contours, moved.take(order), data.speakers[::_JOINED], data.answers[order])


@click.command(help=__doc__)
@click.option("--corpus", type=FOLDER, required=True, help="Laid out as for recipes/voice.sh.")
@click.option("--voice", type=FOLDER, required=True, help="What `build` made of its list train.")
def main(corpus: Path, voice: Path) -> None:
    threadpool_limits(1)
    config, model, workers = Config(), load_model(voice), Workers()
    ids = read_ids(corpus / "lists" / "train.ids")
    speech = load_corpus(open_features(voice / "features", config), corpus / "full", ids, model.states, config)
    paths, started = viterbi_paths(model, speech, config.training, workers), time.process_time()
    task = Task(
        speech.contexts, speech.samples[0], load_questions(corpus / "questions.hed", speech.contexts), config, workers
    )
    data, names = training_data(model, speech, paths, scheme_for(speech.contexts, None), task.asked)
    preparing, costs = time.process_time() - started, []
    for trainer in ("unified", "two-stage"):
        for title, own in (("sentences", data), (f"utterances of {_JOINED} sentences", joined(data))):
            started = time.process_time()
            trainers.fit(replace(task, config=with_settings(config, {"fujisaki": {"trainer": trainer}})), own, names)
            costs.append(preparing + time.process_time() - started)
            print(f"{trainer}, {len(own.contours)} {title}: {costs[-1]:.1f} s of CPU")
    sys.exit(max(costs[::2]) >= 30)


if __name__ == "__main__":
    main()
