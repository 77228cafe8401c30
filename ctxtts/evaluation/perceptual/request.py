"""Which predicted scores are asked for, and whether the optional packages that they need are installed."""

from dataclasses import dataclass
from importlib.util import find_spec

from ctxtts.errors import CtxttsError

MOS_PACKAGES = ("torch", "distillmos", "xls_r_sqa", "speechmos", "onnxruntime", "librosa")
WER_PACKAGES = ("torch", "transformers")


@dataclass(frozen=True)
class PerceptualRequest:
    """Whether to predict the mean opinion score (`mos`) and the word error rate (`wer`). It is true if either is."""

    mos: bool = False
    wer: bool = False

    def __bool__(self) -> bool:
        return self.mos or self.wer

    def missing_packages(self) -> list[str]:
        """Return the packages that are needed but not installed, without importing any."""
        needed = dict.fromkeys(MOS_PACKAGES * self.mos + WER_PACKAGES * self.wer)
        return [package for package in needed if find_spec(package) is None]

    def check(self, has_text: bool) -> None:
        """Raise one CtxttsError that names all that is missing: packages, and a transcript for the word error rate."""
        problems = []
        if missing := self.missing_packages():
            cause = f"predicted scores need packages that are not installed: {', '.join(missing)}"
            problems.append(f"{cause}. Run: pip install 'ctxtts[perceptual]'")
        if self.wer and not has_text:
            problems.append("--wer needs to know what was said. Give the transcript with --text.")
        if problems:
            raise CtxttsError("\n".join(problems))
