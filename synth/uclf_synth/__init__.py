"""The searches. They only propose: `uclf_model` decides what is certified."""
