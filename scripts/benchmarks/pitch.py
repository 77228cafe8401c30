"""Our RAPT against SPTK's, which needs the extra `sptk`: how far they agree, and their CPU time."""

import time
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from ctxtts.analysis.pitch import WIDEST_RANGE, speaker_range, track_f0
from ctxtts.formats.io.audio import audio_files, read_audio


def compare(name: str, takes: Sequence[np.ndarray], rate: int, f0_range: tuple[float, float]) -> None:
    contours, seconds, shift = [], [], round(0.005 * rate)
    for tracker in "rapt", "sptk":
        track_f0(takes[0], rate, shift, f0_range, tracker)
        started = time.process_time()
        contours.append(np.concatenate([track_f0(take, rate, shift, f0_range, tracker) for take in takes]))
        seconds.append(time.process_time() - started)
    ours, theirs = contours
    both = (ours > 0) & (theirs > 0)
    cents = np.abs(1200 * np.log2(ours[both] / theirs[both]))
    gross = cents > 1200 * np.log2(1.2)
    print(
        f"| {name} | {len(ours)} | {np.mean((ours > 0) == (theirs > 0)):.2%} | {gross.mean():.3%} "
        f"| {np.sqrt(np.mean(np.square(cents[~gross]))):.2f} | {seconds[1] / seconds[0]:.1f} |"
    )


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--files", default=30, show_default=True, help="How many recordings to take from each folder.")
def main(folders: Sequence[Path], files: int) -> None:
    print("| speech | frames | same voicing | over 20% apart | RMS cents of the rest | times as fast |")
    print("|---|---|---|---|---|---|")
    for folder in folders:
        paths = list(audio_files(folder).values())
        paths = paths[:: max(len(paths) // files, 1)][:files]
        takes = [read_audio(path, 16_000) for path in paths]
        f0_range = speaker_range(track_f0(take, 16_000, 160, WIDEST_RANGE) for take in takes)
        for rate in 8000, 16_000, 22_050, 44_100, 48_000:
            compare(f"{folder} at {rate} Hz", [read_audio(path, rate) for path in paths], rate, f0_range)
        compare("from 50 to 700 Hz", takes, 16_000, WIDEST_RANGE)
        compare("50 dB quieter", [np.rint(take / 316) for take in takes], 16_000, f0_range)
        compare("pieces of 0.1 s", [take[16_000:17_600] for take in takes if len(take) > 17_600], 16_000, f0_range)
        compare("joined, four times over", [np.concatenate(takes * 4)], 16_000, f0_range)


if __name__ == "__main__":
    main()
