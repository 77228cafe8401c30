"""Voices and features in the forms that HTS, hts_engine and Festival read."""
