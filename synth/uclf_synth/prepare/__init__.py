"""From the plant as typed to a polynomial system of unit size that rests at 0."""
