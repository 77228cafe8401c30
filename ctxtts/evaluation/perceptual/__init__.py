"""Models that predict what listeners would say of audio. They need the extra `ctxtts[perceptual]`."""
