"""Exact derivatives of a program: forward in `sensitivities`, and in reverse in `adjoint`."""
