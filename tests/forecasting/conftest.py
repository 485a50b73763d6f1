"""Forecasts start from the fits that the tests of inference use."""

from tests.inference.conftest import _quiet, fit_school, poisson_fit, school  # noqa: F401
