"""The generated loop for Markov jump processes."""
