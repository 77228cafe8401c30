"""The demo: a voice from the synthetic corpus inside the package, speaking sentences that it has not seen."""

from pathlib import Path

from ctxtts.corpus.selection import Tally
from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.frontend.labeller import Labeller
from ctxtts.intake.preparation import Sources
from ctxtts.pipeline.build import build
from ctxtts.runtime.parallel import Workers
from ctxtts.settings import Config
from ctxtts.synthesis.generation import generate, read_all_labels
from ctxtts.synthesis.vocoding import claim_wav_files, vocode

CORPUS = Path(__file__).parents[1] / "data" / "demo"


def run_demo(
    out: Path, ids: list[str] | None, config: Config, workers: Workers, overwrite: bool = False
) -> tuple[dict[Path, str], Tally]:
    """Build `out/voice` and synthesise `out/wav`. Returns each audio file's sentence, and the tally of training."""
    sources = Sources(
        CORPUS / "wav", CORPUS / "labels", CORPUS / "questions.hed", ids, labeller=Labeller("festival", "en")
    )
    unseen = read_all_labels(CORPUS / "gen", None)
    claim_wav_files(out / "wav", unseen, overwrite)
    model, tally = build(sources, out / "voice", config, workers, overwrite=overwrite)
    earlier = ParameterFolder.open(out / "gen")
    replaces = overwrite or (earlier is not None and earlier.notes.get("kind") == "generated")
    generated = generate(model, unseen, out / "gen", config.generation, workers, overwrite=replaces)
    sentences = dict(line.split("\t") for line in (CORPUS / "text.tsv").read_text("utf-8").splitlines())
    files = vocode(generated, list(unseen), out / "wav", config.vocoder, workers, overwrite)
    return {file: sentences[file.stem] for file in files}, tally
