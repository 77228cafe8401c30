"""The entry point of `python -m ctxtts`."""

from ctxtts.cli.main import main

if __name__ == "__main__":
    main()
