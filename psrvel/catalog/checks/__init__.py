"""Second stage: the cells of one source become checked measurements, in our units."""
