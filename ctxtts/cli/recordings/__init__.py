"""The subcommands that help with a user's recordings."""
