"""Operations on HTS model sets: loading, tying, clustering and re-estimation."""
