"""What runs on every call of a kernel. The rest of `solvers` runs once, to write code."""
