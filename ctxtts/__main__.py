"""The entry point of `ctxtts` and `python -m ctxtts`."""

import sys

from ctxtts.resident.client import run_in_resident


def main() -> None:
    """Run the command line in the resident process if that can take it, and otherwise here."""
    if (status := run_in_resident(sys.argv[1:])) is not None:
        sys.exit(status)
    from ctxtts.cli import main as command_line

    command_line.main()


if __name__ == "__main__":
    main()
