"""The order of the stages in the commands that run several, and their resuming."""
