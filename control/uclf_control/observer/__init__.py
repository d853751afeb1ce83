"""The controller of a problem with `[measurements]`: an observer, a feedback and integrators."""
