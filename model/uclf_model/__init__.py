"""Plants, problem files, certificates and the exact checker: all that a user must trust."""
