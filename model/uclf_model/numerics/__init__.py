"""The plant in floating point, for the search and the controller. No verdict rests on it."""
