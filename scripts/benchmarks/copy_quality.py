"""Wide-band PESQ and STOI of folders of copy synthesis. Needs pesq and pystoi, which ctxtts does not."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from pesq import pesq
from pystoi import stoi

from ctxtts.formats.io.audio import audio_files, read_audio

_RATE, _RESAMPLES = 16_000, 2000
PATH = click.Path(exists=True, path_type=Path)


def scores(recording: Path, copy: Path) -> tuple[float, float]:
    natural = read_audio(recording, _RATE)
    ours = read_audio(copy, _RATE)[: len(natural)]
    return pesq(_RATE, natural, ours, "wb"), stoi(natural[: len(ours)], ours, _RATE)


@click.command(help=__doc__ + " Each is set against the first, and against the one before, with paired 95% intervals.")
@click.option("--wav", type=PATH, required=True, help="The recordings.")
@click.argument("folders", type=PATH, nargs=-1, required=True)
def main(wav: Path, folders: tuple[Path, ...]) -> None:
    recordings, ids, found = audio_files(wav), list(audio_files(folders[0])), []
    draws = np.random.default_rng(0).integers(len(ids), size=(_RESAMPLES, len(ids)))

    def change(other: np.ndarray) -> str:
        gaps = found[-1][:, 0] - other[:, 0]
        return "{:+.3f} [{:+.3f}, {:+.3f}]".format(gaps.mean(), *np.percentile(gaps[draws].mean(axis=1), [2.5, 97.5]))

    with ProcessPoolExecutor() as pool:
        for folder in folders:
            pairs = [recordings[own] for own in ids], [folder / f"{own}.wav" for own in ids]
            found.append(np.array(list(pool.map(scores, *pairs))))
            changes = f"; less the first {change(found[0])}, less the last {change(found[-2])}" if found[1:] else ""
            print("{}: PESQ {:.3f}, STOI {:.3f}{}".format(folder.name, *found[-1].mean(axis=0), changes), flush=True)


if __name__ == "__main__":
    main()
