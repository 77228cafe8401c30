"""The subcommands that score and compare voices."""
