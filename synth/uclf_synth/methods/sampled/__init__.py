"""Regional designs that are grown on samples of the true plant, and proved cell by cell."""
