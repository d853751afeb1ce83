"""What certificate and refutation files may hold, checked before anything is built on it."""
