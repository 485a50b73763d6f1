"""From a table and its times to one value for each period."""
