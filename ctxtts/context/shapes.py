"""The soft functions: shapes from [0, 1] to [0, 1], named as a config names them."""

from dataclasses import dataclass

import numpy as np

_ARGUMENTS = {"power": 1, "root": 1, "gaussian": 2, "sigmoid": 2}
_USAGE = '"power N", "root N", "gaussian CENTRE WIDTH" or "sigmoid CENTRE WIDTH"'
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Shape:
    """A soft function of a factor c that is scaled to [0, 1].

    `power n` is c^n and `root n` its mirror 1 - (1 - c)^n. `gaussian` and `sigmoid` have a centre and a width.
    """

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Shape":
        """Return the shape that a text such as "gaussian 1/3 0.2" names. Raises ValueError if it names none."""
        family, *words = text.split() or [""]
        try:
            numbers = [float(top) / float(bottom or 1) for top, _, bottom in (word.partition("/") for word in words)]
        except (ValueError, ZeroDivisionError):
            numbers = []
        if len(numbers) != _ARGUMENTS.get(family) or not (np.abs(numbers) <= 1000).all() or numbers[-1] < 1e-3:
            raise ValueError(f"write {_USAGE}, with a last number from 0.001 to 1000, and not {text[:40]!r}")
        return cls(family, tuple(numbers))

    def __str__(self) -> str:
        return " ".join([self.family, *map(repr, self.arguments)])

    def __call__(self, scaled: np.ndarray) -> np.ndarray:
        """Return the degree of "yes" for each `scaled` factor value, and 0 for NaN (an undefined factor).

        The tails are rounded to 0 and 1, so that a node holds only the contexts that matter to it.
        """
        if self.family == "power":
            values = scaled ** self.arguments[0]
        elif self.family == "root":
            values = 1 - (1 - scaled) ** self.arguments[0]
        else:
            distance = (scaled - self.arguments[0]) / self.arguments[1]
            values = np.exp(-0.5 * distance**2) if self.family == "gaussian" else 0.5 + 0.5 * np.tanh(distance / 2)
        return np.where(values > 1 - _NEGLIGIBLE, 1.0, np.where(values > _NEGLIGIBLE, values, 0.0))
