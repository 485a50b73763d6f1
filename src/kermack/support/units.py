"""The units of time."""

DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
"""The length of each unit that a model may have, in days."""

DATA_DAYS = {"hours": 1 / 24, **DAYS}
"""The same for the units of a data file."""
