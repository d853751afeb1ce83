"""The methods that propose a V and a feedback for the gradient laws. `schedule` orders them."""
