"""A fit's data: which series are observed, their values, and the periods that those cover."""
