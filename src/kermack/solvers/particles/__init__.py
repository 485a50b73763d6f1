"""Generated code for the steps of a particle filter that lie between its legs."""
