"""What the flows mean: transitions, transmission, births and incidence."""
