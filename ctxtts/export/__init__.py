"""Export of voices and features to the formats that HTS, hts_engine and Festival read."""
