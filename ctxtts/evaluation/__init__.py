"""The evaluation of voices: objective measures with confidence intervals, reports, plots and listening tests."""
