from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from odc_sst.errors import InputError, UsageError
from odc_sst.ghrsst import (
    Grid,
    choose,
    fit_sses,
    merge,
    read_ghrsst,
    regrid,
    super_collate,
    write_ghrsst,
)
from odc_sst.ghrsst.granules import Origin, granule, time_of
from odc_sst.ghrsst.merging import prepare, seed
from odc_sst.grid import Bounds
from odc_sst.simulate.sequences import END, cloudy_sequence
from tests.helpers import assert_cf, cli, rms


def image(sst, quality, hours=0, platform="A", depth="skin", **more):
    layers = {"sst": np.array([sst], "f4"), "quality_level": np.array([quality], "u1")}
    layers |= {name: np.array([values], "f4") for name, values in more.items()}
    origin = Origin(platform, platform, "X", "L3U", depth)
    time = END + timedelta(hours=hours)
    return granule(layers, 140 + np.arange(len(sst)) * 0.02, np.array([-30.0]), time, origin)


@pytest.mark.parametrize("draw", range(3))
def test_merge_beats_every_single_image(draw):
    granules, truth = cloudy_sequence(600, draw)
    merged = merge(granules)
    assert merged.sst.count() > max(data.sst.count() for data in granules)
    error = merged.sst - truth
    assert (abs(error) < 0.4).sum() > 1.2 * max((abs(d.sst - truth) < 0.4).sum() for d in granules)
    assert rms(error.where(merged.quality_level == 5)) < rms(error) < rms(granules[-1].sst - truth)
    valid, step = merged.sst.notnull().values, (merged.sst_dtime.values / 600 + 6)
    observed = np.stack([data.sst.values for data in granules])
    np.testing.assert_array_equal(
        observed[step[valid].astype(int), valid], merged.sst.values[valid]
    )


@given(st.integers(0, 1000))
def test_one_fit_equals_the_papers_background_and_foreground(draw):
    random, steps = np.random.default_rng(draw), np.arange(-6.0, 1)
    sst, quality = random.normal(20, 0.3, (7, 1, 9)).astype("f4"), random.integers(2, 6, (7, 1, 9))
    prepared = prepare(list(sst), list(quality), list(steps))
    for x in range(9):
        own, weight = sst[:, 0, x], np.sqrt(np.exp(quality[:, 0, x]))
        background = [np.median(s[q >= q[0, x]]) for s, q in zip(sst, quality, strict=True)]
        line = np.polyfit(steps, background, 1, w=weight)
        line += np.polyfit(steps, own - np.polyval(line, steps), 1, w=weight)
        expected = own[np.abs(own - line[1]).argmin()] if abs(line[0]) < 0.4 else np.nan
        np.testing.assert_equal(prepared[0, x], expected)


def test_seeds_are_regions_of_twenty_pixels():
    prepared = np.full((12, 12), np.nan)
    prepared[:4, :5], prepared[4:8, :5], prepared[7, 4] = 20, 20.5, np.nan
    assert np.isfinite(seed(prepared)).sum() == 20


def test_choose_keeps_the_latest_of_the_best():
    images = [
        image([1, 1, 1, 1], [5, 4, 3, 1], -2),
        image([2, 2, 2, 2], [4, 4, 1, 0], 0),
        image([3, 3, 3, 3], [5, 5, 5, 1], 9),  # by day
    ]
    night = choose(images[::-1], night_only=True)
    np.testing.assert_array_equal(night.sst[0], [1, 2, 1, np.nan])
    np.testing.assert_array_equal(night.sst_dtime[0] / 3600, [-11, -9, -11, np.nan])
    np.testing.assert_array_equal(choose(images).sst[0], [3, 3, 3, np.nan])
    with pytest.raises(UsageError, match="one sensor"):
        choose([images[0], image([1] * 4, [5] * 4, platform="B")])
    with pytest.raises(UsageError, match="different grids"):
        choose([images[0], image([1], [5])])


def test_an_l3s_weighs_quality_and_keeps_the_source(tmp_path):
    first = image([20, 20, 20, np.nan], [5, 5, 2, 0], -1)
    second = image([21.47] * 4, [4, 3, 5, 0], 0, "B", "depth", sses_bias=[0.3] * 4)
    both = super_collate([first, second])
    np.testing.assert_allclose(both.sst[0], [20 + 1 / (1 + np.e), 20, 21, np.nan], atol=1e-4)
    assert both.source_of_sst.values.tolist() == [[1, 1, 2, 0]]
    np.testing.assert_array_equal(both.sst_dtime[0], [-3600, -3600, 0, np.nan])
    assert_cf(write_ghrsst(both, tmp_path))


def test_regridding_averages_the_best_and_crosses_the_antimeridian():
    data = image([10, 12, 30, 16, np.nan, np.nan], [5, 5, 3, 4, 1, 1])
    data = data.assign_coords(lon=("ni", (179.95 + np.arange(6) * 0.02 + 180) % 360 - 180))
    data = data.assign_coords(lat=data.lat - 0.03)
    coarse = regrid(data, Grid.over(Bounds(179.94, -30.06, -179.94, -30), 0.06))
    np.testing.assert_allclose(coarse.sst.values[0], [11, 16])
    imos = Grid.named("imos", None, Bounds(0, 0, 1, 1))
    assert imos.shape == (4500, 6000) and imos.lon[-1] == pytest.approx(189.99)


def test_composites_from_the_command_line(tmp_path):
    granules, truth = cloudy_sequence(120)
    for hours in (0, 1):
        for data in granules[hours:]:
            write_ghrsst(
                data.assign_coords(time=data.time + np.timedelta64(hours, "h")), tmp_path / "l2p"
            )
    for source, kind, more in (
        ("l2p", "hourly", []),
        ("hourly", "4-hourly", []),
        ("hourly", "nightly", ["--grid", "imos", "--bbox", "120,-12,122,-10"]),
        ("hourly", "l3s", ["--grid", 0.1]),
    ):
        result = cli("composite", tmp_path / source, "-o", tmp_path / kind, "--kind", kind, *more)
        assert result.exit_code == 0, result.output
        assert_cf(last := max((tmp_path / kind).iterdir()))
        assert abs(read_ghrsst(last).sst.mean() - truth.mean()) < 0.6
    assert last.name == "20240131160000-ODC-L3S_GHRSST-SSTskin-MultiSensor-odc_sst-v02.0-fv01.0.nc"
    assert len(list((tmp_path / "hourly").iterdir())) == 2
    assert read_ghrsst(next((tmp_path / "nightly").iterdir())).sst.shape == (100, 100)


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        (lambda d: d, 5),
        (lambda d: d.drop_vars(["quality_level", "sst_dtime", "l2p_flags"]), 2),
        (lambda d: d.transpose("time", "lon", "lat").rename(lon="longitude", lat="latitude"), 5),
        (
            lambda d: d.assign(
                sea_surface_temperature=(d.sea_surface_temperature - 273.15).assign_attrs(
                    units="Celsius"
                )
            ),
            5,
        ),
        (
            lambda d: d.assign(
                sea_surface_temperature=(d.sea_surface_temperature * 100).assign_attrs(units="K")
            ),
            "no sea has",
        ),
        (lambda d: d.drop_vars("sea_surface_temperature"), "not GHRSST"),
        (lambda d: xr.concat([d, d], "time"), "one time"),
    ],
)
def test_files_as_producers_vary_them(tmp_path, change, outcome):
    written = xr.load_dataset(
        write_ghrsst(image([18.25, np.nan], [5, 0]), tmp_path), decode_timedelta=False
    )
    change(written).drop_encoding().to_netcdf(tmp_path / "other.nc")
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_ghrsst(tmp_path / "other.nc")
    else:
        data = read_ghrsst(tmp_path / "other.nc")
        np.testing.assert_allclose(data.sst, [[18.25, np.nan]], atol=1e-3)
        assert data.quality_level.values.tolist() == [[outcome, 0]] and time_of(data) == END


def test_images_without_a_valid_pixel(tmp_path):
    empty = [image([np.nan] * 3, [1] * 3, hours) for hours in (-0.5, 0)]
    for data in (merge(empty), choose(empty), super_collate(empty)):
        assert read_ghrsst(write_ghrsst(data, tmp_path)).sst.count() == 0


def simulated_matchups(count, seed=0):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "time": END - pd.to_timedelta(random.uniform(0, 30, count), "D").round("s"),
            "longitude": random.uniform(100, 180, count),
            "latitude": random.uniform(-50, 20, count),
            "quality_level": random.integers(3, 6, count),
            "view_zenith": random.uniform(0, 60, count),
            "wind_m_s": random.uniform(0, 15, count),
        }
    )
    rows["insitu_skin"] = (
        29 - 30 * np.sin(np.radians(rows.latitude)) ** 2 + random.normal(0, 1, count)
    )
    rows["bias"] = (
        0.15 * (rows.quality_level - 5)
        - 0.3 * (1 / np.cos(np.radians(rows.view_zenith)) - 1)
        + 0.004 * rows.latitude
    )
    rows["sd"] = 0.3 + 0.15 * (5 - rows.quality_level)
    calm = 2.0 * (rows.wind_m_s < 2)
    return rows.assign(satellite=rows.insitu_skin + random.normal(rows.bias, rows.sd) + calm)


def test_sses_recover_simulated_errors():
    rows = simulated_matchups(20_000)
    rows.loc[:19, "satellite"] -= 15
    model = fit_sses(rows, END)
    assert (
        model.left_out["far from the buoy"] > 5
        and model.left_out["too little or too much wind"] > 4000
    )
    fresh = simulated_matchups(2000, seed=1).assign(sun_zenith=60)
    found = model.at(fresh)
    assert rms(found["sses_bias"] - fresh.bias) < 0.04
    assert rms(found["sses_standard_deviation"] / fresh.sd - 1) < 0.08
    assert model.normalised_error["sd_less_bias"] == pytest.approx(1, abs=0.05)


def test_few_matchups_give_a_constant_and_none_give_fill():
    rows = simulated_matchups(25).assign(
        wind_m_s=np.nan, satellite=lambda r: r.insitu_skin + r.bias
    )
    few = fit_sses(rows, END)
    assert all(list(terms) == [""] for terms in few.coefficients.values()) and "dropped" in str(few)
    data = few.apply(image([20, np.nan], [5, 1]))
    np.testing.assert_allclose(data.sses_bias, [[rows.bias.median(), np.nan]], atol=1e-5)
    assert data.sses_count[0, 0] == 25
    none = fit_sses(rows, datetime(2030, 1, 1, tzinfo=UTC))
    assert none.apply(image([20], [5])).sses_bias.isnull().all() and "fill" in str(none)
