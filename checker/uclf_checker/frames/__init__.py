"""From the equations as typed to the variables in which the claims are stated."""
