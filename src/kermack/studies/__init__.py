"""Questions that take many runs to answer: scenarios, sensitivity, convergence and optimal control."""
