"""The eSpeak NG front end, for over a hundred languages."""
