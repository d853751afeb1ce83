"""Controllers, adaptation laws, simulation and monitors."""
