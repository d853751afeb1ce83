"""Plants that exist already as objects of other libraries, as the tables of a problem."""
