"""The `ctxtts` command. Subcommands import the library only when they run, so that --help is instant."""

import gc
from pkgutil import resolve_name
from typing import Any

import click

from ctxtts.cli import hts
from ctxtts.cli.evaluation import compare, evaluate, listen
from ctxtts.cli.recordings import check, prompts, segment
from ctxtts.cli.reporting import report_to_console
from ctxtts.cli.stages import align, cluster, extract, generate, label, train, vocode
from ctxtts.cli.voices import adapt, build, demo, export, inspect, interpolate, say, speechd
from ctxtts.registry import SUBCOMMANDS
from ctxtts.runtime.allocator import keep_freed_memory
from ctxtts.runtime.blas import start_with_one_blas_thread


class _Toolchain(click.Group):
    """A command group that lists its commands in the order given, and reports errors without a traceback."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, context: click.Context) -> Any:
        with report_to_console():
            return super().invoke(context)


@click.group(
    cls=_Toolchain,
    commands=[
        module.command
        for module in (
            demo,
            build,
            say,
            speechd,
            adapt,
            interpolate,
            inspect,
            prompts,
            check,
            segment,
            label,
            extract,
            train,
            cluster,
            align,
            generate,
            vocode,
            evaluate,
            compare,
            listen,
            export,
            hts,
        )
    ]
    + [resolve_name(command) for command in SUBCOMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="ctxtts")
def toolchain() -> None:
    """Train and run HTS-style speech synthesis voices.

    Start with `ctxtts demo`. `build` runs all the training stages; each is also a command of its own.
    """


def main() -> None:
    """Tune the process for numeric work, and run the command line."""
    keep_freed_memory()
    start_with_one_blas_thread()
    # Imports make many objects and no garbage: searching them, then and at exit, is a fifth of start-up.
    gc.set_threshold(200_000)
    try:
        toolchain(prog_name="ctxtts")
    finally:
        gc.freeze()
