"""What each departure from the papers on soft trees and HMEM gains, on the development sentences."""

from typing import Any

from study import Case, command, print_row, settings

from ctxtts.evaluation.held_out import paired

# Each is a method, the configuration that is changed (None for the defaults), a setting, and the value that it gets.
_CHANGES: list[tuple[str, str | None, str, Any]] = [
    ("soft", None, "offsets", False),
    ("soft", None, "shrinkage", 0.0),
    ("soft", None, "resplit", False),
    ("soft", None, "merged_searches", 1),
    ("soft", None, "variance_mdl_factor", float("inf")),
    ("soft", None, "thresholds", False),
    ("hmem", None, "centre", False),
    ("hmem", None, "offsets", False),
    ("hmem", "hmem-paper-trees", "centre", True),
]


@command
def main(cases: list[Case]) -> None:
    """Print the change in F0 RMSE, in cents, when one setting is changed."""
    print_row("from", "change", *cases, is_header=True)
    for method, start, key, value in _CHANGES:
        name, changed = start or method, settings(start, **{method: {key: value}})
        pairs = (
            paired(
                case.errors(f"{name}-{key}", "lf0", method, changed, "dev"),
                case.errors(name, "lf0", method, settings(start), "dev"),
            )
            for case in cases
        )
        print_row(name, f"`{key} = {str(value).lower()}`", *pairs)


if __name__ == "__main__":
    main()
