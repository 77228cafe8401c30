"""Reports on voices that do not exist, for tests of the page."""

from pathlib import Path
from types import SimpleNamespace

from ctxtts.evaluation.comparison import Comparison
from ctxtts.evaluation.metrics import METRICS
from ctxtts.evaluation.report.page import write_report
from ctxtts.evaluation.scores import Scores
from ctxtts.evaluation.systems import System
from ctxtts.settings import EvaluationSettings


def write_synthetic_report(folder, f0_errors, mcds=None):
    """Both hold each system's error by sentence. An F0 error of None is a sentence without voiced frames."""
    settings, scores = EvaluationSettings(resamples=200), {}
    for name, errors in f0_errors.items():
        sums = {
            f"line{number}": {
                "mcd_db": (mcds[name][number] if mcds else 5.0, 1),
                "f0_rmse_cents": (0.0, 0) if error is None else (error**2, 1),
            }
            for number, error in enumerate(errors)
        }
        scores[name] = Scores.of(sums, METRICS, settings)
    systems = [System(name, Path(name), SimpleNamespace(summary="synthetic"), 1, None) for name in scores]
    write_report(folder, systems, {}, Comparison.of(scores, settings), "other", True)
    return (folder / "index.html").read_text()
