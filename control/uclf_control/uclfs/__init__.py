"""The functions V that the controller can run on, behind one interface."""
