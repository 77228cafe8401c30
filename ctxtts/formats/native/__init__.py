"""The formats of ctxtts itself: archives, parameter folders and settings."""
