"""The subcommands that build, change or use a whole voice."""
