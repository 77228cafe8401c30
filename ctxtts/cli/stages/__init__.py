"""The subcommands that run one stage of training or synthesis."""
