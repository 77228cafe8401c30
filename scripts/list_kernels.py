"""Write the list of kernels that a first build compiles ahead. Run it when a kernel's name or arguments change.

It builds a small voice from the demo corpus, and makes it say a sentence, which needs Festival.
"""

import json
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from ctxtts.cli.main import toolchain
from ctxtts.pipeline.demo import CORPUS
from ctxtts.runtime.ahead import KERNELS, describe, name_of
from ctxtts.runtime.jit import Kernel


def main() -> None:
    lines, compile_kernel = [], Kernel.compile

    def noting(kernel: Kernel, signature: Any) -> Any:
        with suppress(TypeError):
            lines.append(json.dumps([name_of(kernel), [*map(describe, signature)]]))
        return compile_kernel(kernel, signature)

    Kernel.compile = noting
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        (out / "ids").write_text("\n".join(sorted(path.stem for path in (CORPUS / "labels").iterdir())[:30]))
        few = "--list", out / "ids", "--jobs", 1
        for command in (
            ("demo", "--out", out, *few),
            ("say", "--model", out / "voice", "Hello, and good morning.", "--out", out / "hello.wav"),
        ):
            toolchain(list(map(str, command)), standalone_mode=False)
    KERNELS.write_text("[\n" + ",\n".join(dict.fromkeys(lines)) + "\n]\n")


if __name__ == "__main__":
    main()
