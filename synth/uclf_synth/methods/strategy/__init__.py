"""Which methods to try for a problem, and in what order. No mathematics is here."""
