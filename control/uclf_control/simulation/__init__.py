"""The plant and the controller joined and integrated, one run or many."""
