"""How much of the residual's low band each excitation leaves, in folders from `extract --model`."""

from pathlib import Path

import click
import numpy as np

from ctxtts.formats.native.parameter_folder import ParameterFolder
from ctxtts.vocoders.dsm.files import PULSES, read_blend, read_excitation, read_pulses
from ctxtts.vocoders.dsm.pulses import emphasis

_WEIGHTS = (0, 4, 16)
_RESAMPLES = 2000


def sums_in(path: Path) -> np.ndarray:
    """[utterances, emphasised or plain, 1 + counts of weights]: the pulses' energy, and then the errors."""
    if not (folder := ParameterFolder.open(path)):
        raise click.ClickException(f"{path} holds no features.")
    excitation, rows = read_excitation(path), []
    for utterance in folder.ids:
        pulses, frames = read_pulses(folder.file(PULSES, utterance)), folder.frame_count(utterance)
        blend = read_blend(path, utterance, frames, excitation) if excitation.trees else None
        values = pulses.emphasise(excitation.prototypes[0])
        left = values - excitation.means(
            blend, pulses.frames(folder.spec.frame_shift, frames), folder.spec.frame_seconds
        )
        parts = [values, *(left - left @ own.T @ own for own in (excitation.components[:n] for n in _WEIGHTS))]
        rows.append([[np.square(own / scale).sum() for own in parts] for scale in (1, emphasis(excitation.bins))])
    return np.array(rows, np.float64)


@click.command(help=__doc__)
@click.argument("first", type=click.Path(exists=True, path_type=Path))
@click.argument("second", type=click.Path(exists=True, path_type=Path))
def main(first: Path, second: Path) -> None:
    both = np.array([sums_in(first), sums_in(second)])
    draws = np.random.default_rng(0).integers(both.shape[1], size=(_RESAMPLES, both.shape[1]))
    shares, drawn = (100 * own[..., 1:] / own[..., :1] for own in (both.sum(axis=1), both[:, draws].sum(axis=2)))
    low, high = np.percentile(drawn[1] - drawn[0], [2.5, 97.5], axis=0)
    for row, title in enumerate(("emphasised", "plain")):
        for column, count in enumerate(_WEIGHTS):
            one, other = shares[:, row, column]
            interval = f"{other - one:+.2f} [{low[row, column]:+.2f}, {high[row, column]:+.2f}]"
            print(f"{title}, {count} weights: {first.name} {one:.2f}%, {second.name} {other:.2f}%, {interval}")


if __name__ == "__main__":
    main()
