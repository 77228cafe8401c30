"""Faults to plant in speech at 16-bit scale and 16 kHz, for the tests and for scripts/benchmarks/audio_faults.py."""

import numpy as np

RATE = 16_000


def speech_rms(samples):
    powers = np.square(samples[: len(samples) // 320 * 320]).reshape(-1, 320).mean(axis=1)
    return np.sqrt(powers[powers > powers.mean() / 30].mean())


def filtered(samples, response):
    return np.fft.irfft(np.fft.rfft(samples) * response(np.fft.rfftfreq(len(samples), 1 / RATE)), len(samples))


def with_noise(samples, noise, rng):
    return samples + noise / noise.std() * speech_rms(samples) * 10 ** (-rng.uniform(13, 15) / 20)


def white(samples, rng):
    return with_noise(samples, rng.normal(size=len(samples)), rng)


def pink(samples, rng):
    noise = filtered(rng.normal(size=len(samples)), lambda hz: (hz > 50) / np.sqrt(hz + 1))
    return with_noise(samples, noise, rng)


def babble(samples, rng, talkers):
    parts = (np.resize(np.roll(talker, rng.integers(len(talker))), len(samples)) / talker.std() for talker in talkers)
    return with_noise(samples, sum(parts), rng)


def reverberant(samples, rng):
    """A T60 of 0.6 to 1 s, with as much energy in the tail as in the direct sound, or up to 6 dB more."""
    tail = rng.normal(size=RATE) * 10 ** (-3 * np.arange(RATE) / RATE / rng.uniform(0.6, 1.0))
    response = np.r_[1, np.zeros(80), tail / np.linalg.norm(tail) * rng.uniform(1, 2)]
    size = 1 << (len(samples) + len(response)).bit_length()
    wet = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size))[: len(samples)]
    return wet * min(samples.std() / wet.std(), 32000 / np.abs(wet).max())


def low(samples, rng):
    return samples * 10 ** (-25 / 20)


def clipped(samples, rng):
    """One sample in a hundred is cut off, and the file is then turned down to its old level."""
    return np.clip(samples, *np.percentile(samples, [0.5, 99.5]))


def telephone(samples, rng):
    return filtered(samples, lambda hz: np.interp(hz, [200, 300, 3400, 3900], [0, 1, 1, 0]))


def padded(samples, rng, seconds, rms):
    """Noise of this RMS before and after. An RMS of 0 gives digital zeros, and one of 33 is 60 dB below full scale."""
    before, after = rng.normal(0, rms, (2, round(seconds * RATE)))
    return np.r_[before, samples, after]
