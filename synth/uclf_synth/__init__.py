"""The searches. They only propose: `uclf_checker` decides. Start at `search.search`."""
