"""The stages between a problem file's text and its `Problem`."""
