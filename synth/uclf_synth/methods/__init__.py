"""The methods that propose a V and a feedback, and the order in which they are tried."""
