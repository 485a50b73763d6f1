"""The best intervention: values and controls that minimise a cost while conditions hold."""
