"""The published data sets, from their raw files."""

import json

import numpy as np
import pytest

from dsad_fit.agreement import agree_columns
from dsad_fit.keyed import added
from dsad_fit.offers import offer_columns
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed
from dsad_model.terms.design import build_design
from dsad_readings.files import read_table
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import check_columns
from dsad_readings.times.times import iso_text, usual_step
from support.outside import shared


def prepare(paths, config):
    tables = [cleaned(read_table(path, config), config) for path in paths]
    for table in tables:
        check_columns(table, config)
    schema, _ = agree_columns(added(offer_columns(table, config) for table in tables), config)
    return schema, [build_design(conformed(table, schema, config), schema, config) for table in tables]


@pytest.mark.parametrize("name", ["beijing", "beijing_ties", "gas_turbine", "uci_air_quality", "ndbc_buoys"])
def test_rows_and_objective_of_the_reference(name):
    case = json.loads(shared("reference/pooled_optima.json").read_text())[name]
    config = ModelConfig(target=case["target"], features=case["features"], na_values=case["na_values"] or ())
    _, designs = prepare(sorted(shared(case["data"]).iterdir()), config)
    x, y = np.vstack([design.x for design in designs]), np.concatenate([design.y for design in designs])
    slopes = np.array([case["coefficients"][feature] for feature in case["features"]])
    residuals = y - x @ [*slopes, case["intercept"]]
    loss = np.mean(residuals * (case["tau"] - (residuals < 0)))
    assert len(y) == case["rows"]
    assert loss + case["lambda"] * x[:, :-1].std(axis=0) @ abs(slopes) == pytest.approx(
        case["objective"], rel=1e-7
    )
    assert not any(design.warnings for design in designs)


@pytest.mark.parametrize(
    ("folder", "target", "features", "warns"),
    [
        ("beijing", "PM2.5", "PM10 SO2 NO2 CO O3 TEMP PRES DEWP RAIN WSPM", False),
        ("gas_turbine", "NOX", "AT AP AH AFDP GTEP TIT TAT TEY CDP CO", False),
        ("ndbc_buoys", "WVHT", "WDIR WSPD GST DPD APD PRES ATMP WTMP", True),
        (
            "uci_air_quality",
            "CO(GT)",
            "PT08.S1(CO) C6H6(GT) PT08.S2(NMHC) NOx(GT) PT08.S3(NOx) NO2(GT) PT08.S4(NO2) "
            "PT08.S5(O3) T RH AH",
            True,
        ),
    ],
)
def test_default_features(folder, target, features, warns):
    schema, designs = prepare(sorted(shared(f"data/{folder}").iterdir())[:5], ModelConfig(target=target))
    assert schema.features == tuple(features.split())
    assert any("far outside" in warning for design in designs for warning in design.warnings) == warns


@pytest.mark.parametrize(
    ("file", "target", "first", "step", "largest"),
    [
        ("loggers/46097.txt", "WVHT", "2019-02-16T00:00:00Z", 600, 6.1),
        ("loggers/AMF_US-CRT_BASE_HH_2-5.csv", "H", "2011-01-01T00:00:00Z", 1800, 200),
        ("loggers/airnowtech_example_reference_data.csv", "NO2", "2019-08-01T05:00:00Z", 3600, 30),
        ("loggers/midc_raw_short_header_20191115.txt", "CHP1 Temp [deg C]", "2019-11-15T00:00:00Z", 60, 30),
        ("loggers/sample_hobo_u12_data.csv", "RH, %()", "2013-10-02T05:00:00Z", 1800, 100),
        ("uci_air_quality/AirQualityUCI.csv", "CO(GT)", "2004-03-10T18:00:00Z", 3600, 12),
        ("ndbc_buoys/42040_buoy_data_2007.txt", "WVHT", "2007-01-01T00:00:00Z", 3600, 8),
        ("beijing/PRSA_Data_Dongsi_20130301-20170228.csv", "PM2.5", "2013-03-01T00:00:00Z", 3600, 999),
    ],
)
def test_each_logger_gives_its_time_and_no_marker(file, target, first, step, largest):
    config = ModelConfig(target=target)
    table = cleaned(read_table(shared(f"data/{file}"), config), config)
    assert (iso_text(table.times.instants[0]), usual_step(table.times.instants)) == (first, step)
    _, [design] = prepare([shared(f"data/{file}")], config)
    assert np.abs(design.y).max() <= largest
    assert not np.isin(design.x, [-9999, -7999, -200, 9999]).any()
