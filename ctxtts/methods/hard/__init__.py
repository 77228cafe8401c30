"""Hard context clustering with MDL decision trees, as in HTS."""
