"""The adaptive controller: its settings, its laws, and the equations that join them."""
