"""A model as a stoichiometric system that can be evaluated and differentiated."""
