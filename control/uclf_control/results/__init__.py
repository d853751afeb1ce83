"""What a simulation returns: objects that summarise, save and plot themselves."""
