"""Agencies' own files, unedited, against totals that were worked out apart from this reader."""

import numpy as np
import pytest

from kermack.surveillance.plain import read_table
from kermack.surveillance.read import data

NREVSS = "cdc_WHO_NREVSS_Combined_prior_to_2015_16.csv"
JHU = "time_series_covid19_confirmed_global.csv"
ENSEMBLE = "flusight_2024-01-06-FluSight-ensemble.csv"
MARCH_9 = ("2020-03-09", "2020-03-09")


@pytest.mark.parametrize(
    ("file", "options", "rows", "total"),
    [
        ("ecdc_daily_cases.csv", {"where": "countriesAndTerritories=Iran", "column": "cases"}, 232, 345_450),
        ("ecdc_daily_cases.csv", {"where": "geoId=NA", "column": "cases"}, 157, 4_344),
        ("ecdc_daily_cases.xlsx", {"where": "countriesAndTerritories=Iran", "column": "cases"}, 93, 44_606),
        ("france_spf_sidep_by_day.csv", {"column": "P"}, 1_141, 40_087_772),
        (JHU, {"where": "Country/Region=Iran", "between": MARCH_9}, 1, 7_161),
        (JHU, {"where": "Country/Region=China", "between": MARCH_9, "sum": True}, 1, 80_860),
        ("boarding_school_1978.csv", {"column": "in_bed"}, 14, 1_559),
        ("midwest_influenza_2007_to_2008.dat", {"column": "B", "between": (47, 72)}, 26, 1_754),
        ("iran_covid19_jhu.csv", {"column": "diff(confirmed)"}, 317, 1_225_142 - 2),
    ],
)
def test_rows_and_totals_are_the_known_ones(shared_data, file, options, rows, total):
    (values,) = data(shared_data / file, **options).values.values()
    assert (len(values), np.nansum(values)) == (rows, total)


def test_a_season_of_mmwr_weeks(shared_data):
    series = data(shared_data / NREVSS, where="REGION=Region 5", between=("2007-40", "2008-20"), column="B")
    times = series.to_dict()["time"]
    assert (len(times), times[0], times[-1], series["B"].sum()) == (33, "2007-10-06", "2008-05-17", 1825)


def test_a_line_list_of_1861(shared_data):
    found = data(
        shared_data / "hagelloch_measles_1861_linelist.csv", time="date_of_rash", count=True
    ).to_dict()
    counts = dict(zip(found["time"], found["values"]["count"], strict=True))
    assert (min(counts), max(counts)) == ("1861-11-03", "1862-01-27")
    assert (sum(counts.values()), counts["1861-12-07"]) == (188, 26)


@pytest.mark.parametrize(
    ("file", "where", "period"),
    [
        ("cdc_ILINet_national.csv", None, 7),
        ("cdc_WHO_NREVSS_states_with_X.csv", "REGION=Michigan", 7),
        ("ecdc_weekly_testing.csv", "country=Austria", 7),
        ("eyam_plague_1666.csv", None, 0.5),
        ("flusight_target-hospital-admissions.csv", "location=01", 7),
        ("owid-covid-data.csv", "location=Germany", 1),
    ],
)
def test_the_period_is_found(shared_data, file, where, period):
    assert data(shared_data / file, where=where).period == period


def test_tables_without_times_are_read_whole(shared_data):
    for file, shape in (("prem2021_GBR_all_contacts.csv", (16, 17)), (ENSEMBLE, (7420, 8))):
        table = read_table(shared_data / file)
        assert (len(table.rows), len(table.names)) == shape
    assert read_table(shared_data / "flusight_locations.csv").texts(1)[:2] == ["US", "01"]
