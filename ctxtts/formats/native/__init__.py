"""The native formats of ctxtts: archives, parameter folders and settings files."""
