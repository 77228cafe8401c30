"""Figure 6 of Khorram, Sameti and King (2015) on our data."""

from study import Case, command, print_row, settings, verdict

from ctxtts.evaluation.held_out import paired

_PAPER = "The paper plots less F0 error than its hard tree's at 100 to 800 sentences, by a little less as they grow."


@command
def main(cases: list[Case]) -> None:
    """Print the F0 RMSE in cents of hard trees, and that of soft trees minus theirs."""
    columns = "the paper's hard tree", "`soft-paper` minus it", "tuned hard tree", "soft minus it"
    print_row("corpus, sentences", *columns, is_header=True)
    as_published, by_default = {}, {}
    for case in cases:
        paper = (case.errors(f"{name}-paper", "lf0", name, settings("soft-paper")) for name in ("soft", "hard"))
        soft = case.errors("soft", "lf0", "soft", settings())
        pairs = [paired(*paper), paired(soft, case.tuned_hard("lf0", offsets=False))]
        print_row(case, *(cell for pair in pairs for cell in (f"{pair.baseline:.1f}", pair)))
        as_published[str(case)], by_default[str(case)] = pairs
    print(f"\n{_PAPER}\n{verdict('That claim', as_published)}")
    print(verdict("A gain of our default over the tuned hard tree", by_default))


if __name__ == "__main__":
    main()
