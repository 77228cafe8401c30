"""The output module for Speech Dispatcher, through which Orca, Firefox and spd-say speak."""
