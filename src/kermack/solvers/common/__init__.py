"""Generated code that the ODE and stochastic drivers share."""
