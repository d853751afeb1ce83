"""From a certified set to a proof of the adaptive loop inside it."""
