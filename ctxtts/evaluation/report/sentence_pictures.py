"""A sentence's spectrograms and F0 contours. A report has hundreds, so they are drawn without a plotting library."""

import io
from collections.abc import Sequence
from functools import cache
from html import escape

import numpy as np
from matplotlib import colormaps
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from ctxtts.streams import PRESENT_ABOVE

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a")
"""The systems' colours in order, as in page.css. Colour-blind readers can tell them apart."""

HIGHEST_HZ = 8000
_WINDOW_SECONDS, _ROWS, _MOST_COLUMNS, _LEVELS, _RANGE_DB = 0.025, 128, 1200, 32, 75.0
_WIDTH, _HEIGHT, _FOOT = 1000, 260, 22
_AXIS = 52  # The width of the labels in Hz, which page.css keeps in view.


@cache
def _palette() -> bytes:
    return bytes(colormaps["magma"](np.linspace(0, 1, _LEVELS), bytes=True)[:, :3].tobytes())


def spectrogram_png(samples: np.ndarray, sample_rate: int) -> bytes:
    """Return a PNG spectrogram of `samples` up to `HIGHEST_HZ`, with its peak at the top of the colour scale."""
    fft_size = round(sample_rate * _ROWS * 2 / HIGHEST_HZ)
    window = np.hanning(round(_WINDOW_SECONDS * sample_rate)).astype(np.float32)
    hop = max(sample_rate // 200, len(samples) // _MOST_COLUMNS)
    frames = sliding_window_view(np.pad(samples.astype(np.float32), len(window) // 2 + 1), len(window))[::hop]
    powers = np.square(np.abs(np.fft.rfft(frames * window, fft_size)[:, : 2 * _ROWS]))
    decibels = 10 * np.log10(powers[:, ::2] + powers[:, 1::2] + 1e-3)
    levels = np.clip(((decibels - max(decibels.max(), 50)) / _RANGE_DB + 1) * _LEVELS, 0, _LEVELS - 1).astype(np.uint8)
    image, buffer = Image.fromarray(np.ascontiguousarray(levels.T[::-1])), io.BytesIO()
    image.putpalette(_palette())
    image.save(buffer, "png", compress_level=1)
    return buffer.getvalue()


def contours_svg(natural: np.ndarray, systems: Sequence[np.ndarray], phones: Sequence[str], ends: np.ndarray) -> str:
    """Return an SVG plot of log F0 [frames], with the recording in grey and each system in its colour.

    `ends` [phones] holds the frame at which each phone ends.
    """
    voiced = np.concatenate([lf0[lf0 > PRESENT_ABOVE] for lf0 in (natural, *systems)] + [np.zeros(0)])
    low, high = np.percentile(voiced, [0.2, 99.8]) + np.array([-0.05, 0.05]) if len(voiced) else np.log([100, 200])
    frame_width = (_WIDTH - _AXIS) / max(len(natural), 1)

    def y_of(values: np.ndarray) -> np.ndarray:
        return (_HEIGHT - _FOOT) * np.clip((high - values) / (high - low), 0, 1)

    def line(contour: np.ndarray, colour: str, width: float) -> str:
        frames = np.flatnonzero(contour > PRESENT_ABOVE)
        points = zip(
            np.diff(frames, prepend=-2).tolist(),
            (_AXIS + frame_width * frames).tolist(),
            y_of(contour[frames]).tolist(),
            strict=True,
        )
        path = "".join(f"{'M' if gap > 1 else 'L'}{x:.1f} {y:.1f}" for gap, x, y in points)
        return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linecap="round"/>'

    parts = [f'<rect width="{_WIDTH}" height="{_HEIGHT}" fill="white"/>']
    edges = _AXIS + frame_width * np.r_[0, ends]
    for phone, start, end in zip(phones, edges.tolist(), edges[1:].tolist(), strict=False):
        name = escape("".join(character for character in phone[:12] if character.isprintable()))
        parts.append(f'<path d="M{end:.1f} 0V{_HEIGHT}" stroke="#ddd"/>')
        parts.append(f'<text x="{(start + end) / 2:.1f}" y="{_HEIGHT - 7}" text-anchor="middle">{name}</text>')
    step = next((spacing for spacing in (10, 20, 50, 100) if np.exp(high) - np.exp(low) < 7 * spacing), 250)
    for hertz in range(step * int(np.exp(low) // step + 1), int(min(np.exp(high), 5000)), step):
        y = float(y_of(np.log(hertz)))
        parts.append(f'<path d="M{_AXIS} {y:.1f}H{_WIDTH}" stroke="#eee"/>')
        parts.append(f'<text x="0" y="{max(y + 4, 10):.1f}">{hertz} Hz</text>')
    parts += [line(natural, "#aaa", 4), *(line(lf0, COLOURS[n % len(COLOURS)], 1.6) for n, lf0 in enumerate(systems))]
    head = (
        f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="12"'
    )
    return f"<svg {head}>{''.join(parts)}</svg>"
