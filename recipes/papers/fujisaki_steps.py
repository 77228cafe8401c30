"""What each step gains, from the configuration of Kadowaki et al. (2014) to our default and beyond."""

from study import Case, command, print_row, settings

from ctxtts.evaluation.held_out import paired
from ctxtts.formats.native.config import with_settings

# Each system is the one before it with these changes. "hard-residual" is our default.
_STEPS: dict[str, dict[str, object]] = {
    "learnt-base": {"base": "learnt"},
    "learnt-constants": {"leads": "learnt", "noise": 0.05}
    | dict.fromkeys(("alpha", "beta", "phrase_noise", "accent_noise"), "auto"),
    "signed": {"trainer": "two-stage"},
    "unified": {"trainer": "unified"},
    "hard-residual": {"residual": "hard"},
    "soft-residual": {"residual": "soft"},
}


@command
def main(cases: list[Case]) -> None:
    """Print the F0 RMSE of `fujisaki-paper` in cents, and that of each later step minus the one before it."""
    config = settings("fujisaki-paper")
    before = [case.errors("fujisaki-paper", "lf0", "fujisaki", config) for case in cases]
    print_row("step", *cases, is_header=True)
    print_row("paper", *(f"{errors.value():.1f}" for errors in before))
    for name, changes in _STEPS.items():
        config = with_settings(config, {"fujisaki": changes})
        after = [case.errors(f"fujisaki-{name}", "lf0", "fujisaki", config) for case in cases]
        print_row(name, *map(paired, after, before))
        before = after


if __name__ == "__main__":
    main()
