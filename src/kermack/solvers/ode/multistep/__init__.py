"""Adams and BDF, with variable steps and orders. They serve kernels of one lane."""
