"""Level-2 scenes, operators' products, more atmosphere formats, the coastline and libRadtran."""

import importlib.util
import shutil
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.warp
import shapely
import xarray as xr
import yaml
from datacube.index.hl import Doc2Dataset

from odc_sst import band_terms
from odc_sst.atmosphere.choices import open_atmospheres
from odc_sst.atmosphere.sources import Need
from odc_sst.cache import Cache
from odc_sst.cube.documents import scene_document
from odc_sst.cube.foreign import dataset_scene
from odc_sst.errors import AtmosphereError, UsageError
from odc_sst.grid import Bounds, Tile
from odc_sst.landsat.mtl import Mtl
from odc_sst.physics.band_model import shipped_model
from odc_sst.physics.column import make_columns
from odc_sst.physics.libradtran import LibRadtran, atmosphere_table
from odc_sst.physics.reference import Reference
from odc_sst.physics.sun import sun_elevation_deg
from odc_sst.physics.tables import afgl_atmosphere
from odc_sst.retrieval.coastlines import Coastlines
from odc_sst.settings import Masking, Services
from odc_sst.simulate.reanalysis import axes_around, model_levels, pressure_levels
from odc_sst.virtual import sst_product
from tests.helpers import TIME, WORLD, band_file, bundle, cli, read_scene, reasons

HERE = Need(Tile(181, -46).bounds, TIME)


def columns_from(path, tmp_path, need=HERE):
    (source,) = open_atmospheres([str(path)], Cache(tmp_path), Services())
    choice = source.choose(need)
    step = choice.steps()[0]
    return choice.source, make_columns(*step.read(step.latitudes, step.longitudes, False), 400)[0]


def test_level_2_against_usgs_own_temperature(cube, real_data):
    folder = real_data / "landsat/c2l2_spencergulf_20210503"
    assert "--level-2" in reasons(cube.json("ingest", folder, exit_code=1), "failed")
    cube.ok("ingest", "--level-2", folder)
    cube.ok("run", "--atmosphere", "usgs")
    ours = cube.load(method="single-channel-b10", atmosphere="usgs").sst[0]
    with (
        rasterio.open(band_file(folder, "ST_B10")) as band,
        rasterio.open(band_file(folder, "QA_PIXEL")) as qa,
    ):
        rows, columns = np.nonzero(qa.read(1) == 21952)
        usgs = band.read(1)[rows, columns] * 0.00341802 + 149 - 273.15
        east, north = rasterio.warp.transform(band.crs, "EPSG:4326", *band.xy(rows, columns))
    difference = (
        ours.sel(longitude=xr.DataArray(east), latitude=xr.DataArray(north), method="nearest")
        - usgs
    )
    # USGS takes water's emissivity as 0.988 where we take 0.9926, which is worth -0.2 to -0.3 K.
    assert difference.count() > 80 and -0.3 < difference.median() < -0.15
    cube.ok("run", "--atmosphere", "standard")
    assert abs(cube.load().sst.median() - ours.median()) < 2


def test_level_2_and_level_1_do_not_mix_unnoticed(cube, real_data, inputs):
    cube.ok("ingest", "--level-2", real_data / "landsat/c2l2_colombia_20191201", inputs[0])
    assert "--band 10" in cube.json("run", "--atmosphere", "standard", exit_code=2)["error"]
    cube.ok("run", "--atmosphere", "usgs,standard", "--band", 10)
    assert {d.metadata.atmosphere for d in cube.datasets()} == {"usgs", "standard"}


def index_as_operator(cube, folder, names, location, product="landsat8_c2l1"):
    document = scene_document(read_scene(folder))
    files = {
        name: band_file(folder, suffix).name
        for name, suffix in zip(names, ("B10", "B11", "QA_PIXEL"), strict=True)
    }
    kept = {k: v for k, v in document["properties"].items() if k in ("datetime", "odc:file_format")}
    document |= {
        "product": {"name": product},
        "label": "theirs",
        "properties": kept,
        "measurements": {n: {"path": f} for n, f in files.items()},
    }
    document["id"] = "00000000-0000-4000-8000-000000000001"
    bands = [{"name": name, "dtype": "uint16", "nodata": 0, "units": "1"} for name in names]
    with cube.datacube() as datacube:
        datacube.index.products.add_document(
            {
                "name": product,
                "description": "",
                "metadata_type": "eo3",
                "metadata": {"product": {"name": product}},
                "measurements": bands,
            }
        )
        datacube.index.datasets.add(Doc2Dataset(datacube.index, [product])(document, location)[0])


def test_an_operators_product_needs_no_ingest(cube, inputs, finished):
    index_as_operator(
        cube, inputs[0], ("lwir11", "lwir12", "qa_pixel"), (inputs[0] / "x.yaml").as_uri()
    )
    cube.ok("run", "--source-product", "landsat8_c2l1", "--atmosphere", inputs[1])
    xr.testing.assert_identical(cube.load(), finished.load())
    dataset = cube.datasets()[0]
    assert dataset.properties["sst:calibration_source"] == "mtl"
    area = {"lon": (136.1, 136.15), "lat": (-34.77, -34.73)}
    with cube.datacube() as datacube:
        assert (
            datacube.index.datasets.get(dataset.id, include_sources=True)
            .sources["level1"]
            .product.name
            == "landsat8_c2l1"
        )
        np.testing.assert_array_equal(
            sst_product(inputs[1], product="landsat8_c2l1").load(datacube, **area).sst,
            finished.load(**area).sst,
        )
    assert (
        "no product 'typo'"
        in cube.json("run", "--source-product", "typo", "--atmosphere", inputs[1], exit_code=2)[
            "error"
        ]
    )


def test_a_band_mapping_and_a_tar_link(cube, inputs, finished, tmp_path):
    index_as_operator(
        cube, inputs[0], ("t1", "t2", "mask"), f"tar://{bundle(inputs[0], tmp_path / 'a.tar')}!/"
    )
    command = ("run", "--source-product", "landsat8_c2l1", "--atmosphere", inputs[1])
    assert "--bands lwir11=NAME" in reasons(cube.json(*command, exit_code=1), "failed")
    cube.ok(*command, "--bands", "lwir11=t1,lwir12=t2,qa_pixel=mask")
    xr.testing.assert_identical(cube.load(), finished.load())
    assert cube.datasets()[0].properties["sst:calibration_source"] == "mtl"


def test_deas_real_documents(cube, real_data):
    folder = real_data / "landsat/metadata/odc"
    with cube.datacube() as datacube:
        index = datacube.index
        index.metadata_types.add(
            index.metadata_types.from_doc(
                yaml.safe_load((folder / "eo3_landsat_l1.odc-type.yaml").read_text())
            )
        )
        for path in folder.glob("usgs_*"):
            index.products.add_document(yaml.safe_load(path.read_text()))
        for path in folder.glob("LC0*"):
            index.datasets.add(
                Doc2Dataset(index)(yaml.safe_load(path.read_text()), path.as_uri())[0]
            )
    found = dataset_scene(cube.datasets("usgs_ls9c_level1_2")[0])
    assert (
        found.calibration["10"].mult == 3.8e-4
        and found.files["lwir12"].endswith("_B11.TIF")
        and "MTL" in found.mtl
    )
    plan = cube.json(
        "run",
        "--dry-run",
        "--atmosphere",
        "standard",
        "--source-product",
        "usgs_ls8c_level1_2,usgs_ls9c_level1_2",
    )
    assert {p["platform"] for p in plan["passes"]} == {"landsat-8", "landsat-9"} and not plan[
        "problems"
    ]


def test_the_sun_is_where_usgs_says(real_data):
    for path in (real_data / "landsat/metadata/mtl").glob("L*.txt"):
        mtl = Mtl(path.read_bytes(), path.name)
        centre = (
            np.mean([mtl.number(f"CORNER_{c}_{axis}_PRODUCT") for c in ("UL", "LR")])
            for axis in ("LON", "LAT")
        )
        assert sun_elevation_deg(mtl.acquisition().time, *centre) == pytest.approx(
            mtl.number("SUN_ELEVATION"), abs=0.2
        )


@pytest.mark.parametrize(
    ("name", "time", "place", "source", "water"),
    [
        (
            "era5/ERA5_N30_N40_E120_E140_20101017_14.grb",
            "2010-10-17T14",
            (125, 33),
            "era5",
            (10, 30),
        ),
        ("era5/ifs_L137_europe_20181115T12.grib", "2018-11-15T12", (-5, 46), "era5", (10, 35)),
        ("gfs/gfs.t12z.pgrbf120.2p5deg.grib2", "2011-01-15T12", (-1, 2), "gfs", (35, 65)),
    ],
)
def test_real_grib_files(real_data, tmp_path, name, time, place, source, water):
    need = Need(
        Bounds(*place, place[0] + 0.7, place[1] + 0.7),
        datetime.fromisoformat(time).replace(tzinfo=UTC),
    )
    found, columns = columns_from(real_data / "atmosphere" / name, tmp_path, need)
    assert found == source and water[0] < columns.water_kg_m2.mean() < water[1]
    np.testing.assert_allclose(columns.pressure_hpa[:, 0], 1015, atol=15)
    (tmp_path / "cut.grb").write_bytes((real_data / "atmosphere" / name).read_bytes()[:-999])
    with pytest.raises(AtmosphereError, match="cut short"):
        columns_from(tmp_path / "cut.grb", tmp_path, need)


def test_relative_humidity_gives_era5s_own_specific_humidity(real_data, tmp_path):
    path = real_data / "atmosphere/era5/old_pl_mexico_20180327T13.nc"
    xr.load_dataset(path).drop_vars("q").to_netcdf(tmp_path / "relative.nc")
    need = Need(Bounds(-106, 16, -104, 17), datetime(2018, 3, 27, 13, tzinfo=UTC))
    expected, found = (
        columns_from(file, tmp_path, need)[1].water_kg_m2
        for file in (path, tmp_path / "relative.nc")
    )
    np.testing.assert_allclose(found, expected, rtol=0.02)


@pytest.mark.parametrize("levels", ["pressure", "model"])
def test_merra_2(tmp_path, levels):
    axes = axes_around(WORLD, 0.75, 1.5)
    eac4 = model_levels(WORLD, [TIME], axes)
    eac4.to_netcdf(tmp_path / "eac4.nc")
    data = (
        pressure_levels(WORLD, [TIME], axes)
        .drop_vars("z")
        .rename(pressure_level="lev")
        .assign(PS=eac4.sp)
    )
    if levels == "model":
        data = data.assign(PL=(100 * data.lev).broadcast_like(data.t)).assign_coords(
            lev=("lev", np.arange(37, 0, -1), {"units": "layer"})
        )
    data = data.rename(valid_time="time", latitude="lat", longitude="lon", t="T", q="QV", o3="O3")
    data.assign_attrs(Title="MERRA2 inst3_3d_asm").to_netcdf(
        tmp_path / "a.nc4", encoding={"T": {"_FillValue": 1e15}}
    )
    source, columns = columns_from(tmp_path / "a.nc4", tmp_path)
    assert source == "merra-2"
    np.testing.assert_allclose(
        columns.water_kg_m2, columns_from(tmp_path / "eac4.nc", tmp_path)[1].water_kg_m2, rtol=0.01
    )


def test_soundings_in_any_usual_units(tmp_path):
    p, t, q, _ = (values[:16] for values in afgl_atmosphere("tropical").values())
    vapour_hpa = q * p / (0.622 + 0.378 * q)
    magnus = np.log(vapour_hpa / 6.112)
    celsius = t - 273.15
    tables = [
        {"pressure_hpa": p, "temperature_k": t, "specific_humidity": q},
        {
            "Pressure (Pa)": 100 * p,
            "Temp (°C)": celsius,
            "Dew point (°C)": 243.5 * magnus / (17.67 - magnus),
        },
        {
            "PRES": p,
            "TEMP": celsius,
            "RELH": 100 * vapour_hpa / (6.112 * np.exp(17.67 * celsius / (celsius + 243.5))),
        },
        {
            "p": p[::-1],
            "T_F": 32 + 1.8 * celsius[::-1],
            "mixing ratio_g/kg": (1000 * q / (1 - q))[::-1],
        },
    ]
    for table in tables:
        pd.DataFrame(table).to_csv(tmp_path / "s.csv", index=False, sep=";", decimal=",")
        _, columns = columns_from(tmp_path / "s.csv", tmp_path)
        assert columns.water_kg_m2 == pytest.approx(
            make_columns(p, t, q, None, 400)[0].water_kg_m2, rel=0.005
        )
        assert columns.temperature_k[0, 0] == pytest.approx(t[0])
    for change, message in (
        ({"time": "2022-01-12 00:00"}, "cover the time"),
        ({"lon": 10, "lat": 10}, "cover the place"),
        ({"specific_humidity": np.where(p > 600, q, np.nan)}, "too few levels"),
    ):
        pd.DataFrame(tables[0] | change).to_csv(tmp_path / "s.csv", index=False)
        with pytest.raises(AtmosphereError, match=message):
            columns_from(tmp_path / "s.csv", tmp_path)
    pd.DataFrame(tables[0]).to_csv(tmp_path / "s.csv", index=False)
    with pytest.raises(UsageError, match="--time"):
        open_atmospheres([str(tmp_path / "s.csv")], Cache(tmp_path), Services())[0].check(
            [HERE, HERE._replace(time=TIME.replace(day=20))]
        )


@pytest.mark.skipif(not importlib.util.find_spec("roaring_landmask"), reason="needs the osm extra")
def test_the_osm_coastline_is_clipped_once(tmp_path, monkeypatch):
    tile, masking = Tile(181, -46), Masking(osm_coastline=True)
    Coastlines(masking, Cache(tmp_path)).prepare([tile])
    monkeypatch.setattr("odc_sst.retrieval.coastlines.ProcessPoolExecutor", None)
    again = Coastlines(masking, Cache(tmp_path))
    again.prepare([tile])
    town, buoy = shapely.Point(135.85, -34.73), shapely.Point(135.9003, -34.7175)
    assert shapely.intersects(again.on(tile).land, [town, buoy]).tolist() == [True, False]


def fake_uvspec(tmp_path, body):
    """A program that reads uvspec's input into ``options``, then runs ``body``."""
    path = tmp_path / "uvspec"
    head = """import sys, math, time
text = sys.stdin.read()
options = {k: v for k, *v in map(str.split, text.splitlines())}
"""
    path.write_text(f"#!{sys.executable} -S\n{head}{body}")
    path.chmod(0o755)
    return path


# One grey layer at 280 K, with an optical depth of 0.25.
GREY_SKY = """
open(sys.argv[0] + ".calls", "a").write("x")
first, last = (1e7 / float(nm) for nm in options["wavelength"])
albedo, sea = float(options["albedo"][0]), float(options["sur_temperature"][0])
for edge in range(int((first - 10) // 15) * 15 + 10, int(last) - 15, -15):
    um = (1e4 / edge + 1e4 / (edge + 15)) / 2
    planck = lambda k: 1.191042972e5 / um**5 / math.expm1(min(14387.77 / um / k, 600))
    leaving = (1 - albedo) * planck(sea) + albedo * 0.3 * planck(280)
    taus = [math.exp(-0.25 / float(mu)) for mu in options["umu"]]
    print(1000 * um, *[leaving] * len(taus))
    print(1000 * um, *[tau * leaving + (1 - tau) * planck(280) for tau in taus])
"""


def test_libradtrans_real_output_gives_the_reference(real_data, tmp_path):
    example = real_data / "physics/uvspec_example"
    replay = f"""
for run in "123":
    if text.split() == open("{example}/run" + run + ".inp").read().split():
        print(open("{example}/run" + run + ".out").read())
"""
    theirs = np.loadtxt(example / "atmosphere.dat")
    reference = Reference.read(real_data / "physics/libradtran_reference.nc")
    index = np.abs(reference.columns.pressure_hpa[:, 0] - theirs[-1, 1]).argmin()
    column = replace(reference.columns[index : index + 1], co2_ppm=np.array([400.0]))
    np.testing.assert_allclose(
        atmosphere_table(column)[:, :8], theirs[:, :8], rtol=0.025, atol=0.01
    )
    edges_um, spectra = LibRadtran.find(fake_uvspec(tmp_path, replay)).spectra(
        column, np.ones((1, 1))
    )
    np.testing.assert_allclose(edges_um[:27], reference.edges_um[-27:], rtol=1e-6)
    # The example has more CO2 than the reference, so only the bins of water vapour compare.
    for found, expected in zip(spectra, reference.spectra(0), strict=True):
        np.testing.assert_allclose(
            found[0, 13:20, 0], expected[index, -14:-7], rtol=0.03, atol=2e-3
        )


def test_libradtran_runs_three_times_a_node_and_is_cached(cube, inputs, tmp_path):
    cube.ok("ingest", inputs[0])
    command = (
        "run",
        "--atmosphere",
        inputs[1],
        "--preset",
        "paper",
        "--radiative-transfer",
        "libradtran",
        "--uvspec",
        fake_uvspec(tmp_path, GREY_SKY),
    )
    cube.ok(*command)
    cube.ok(*command, "--shore-buffer", 200)
    assert (tmp_path / "uvspec.calls").read_text() == "xxx" * 2
    assert (
        cube.datasets()[0]
        .properties["sst:settings"]["atmosphere"]["radiative_transfer"]
        .startswith("libradtran")
    )


def test_writing_a_reference_file(tmp_path):
    standard = afgl_atmosphere("tropical")
    profiles = xr.Dataset(
        {name: (("profile", "level"), [v, v]) for name, v in standard.items()}
        | {"co2_ppm": ("profile", [400, 420])}
    )
    profiles.to_netcdf(tmp_path / "in.nc")
    assert (
        cli(
            "make-reference",
            tmp_path / "in.nc",
            tmp_path / "out.nc",
            "--uvspec",
            fake_uvspec(tmp_path, GREY_SKY),
        ).exit_code
        == 0
    )
    written = Reference.read(tmp_path / "out.nc")
    np.testing.assert_allclose(written.edges_um, shipped_model().edges_um, rtol=1e-6)
    np.testing.assert_allclose(
        written.transmittance[1, 50], np.exp(-0.25 * written.secants), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sys.stderr.write('Error -1 reading'); sys.exit(255)", "status 255.*Error -1 reading"),
        ("print('nan')", "no usable output"),
        ("time.sleep(60)", "took over"),
    ],
)
def test_libradtran_failures(tmp_path, body, message):
    uvspec = LibRadtran.find(fake_uvspec(tmp_path, body), 1 if "sleep" in body else 60)
    with pytest.raises(AtmosphereError, match=message):
        band_terms(**afgl_atmosphere("tropical"), libradtran=uvspec)


@pytest.mark.skipif(not shutil.which("uvspec"), reason="libRadtran is not installed")
def test_a_real_uvspec_agrees_with_the_built_in_model():
    profile = afgl_atmosphere("midlatitude_summer")
    xr.testing.assert_allclose(
        band_terms(**profile, libradtran=LibRadtran.find()), band_terms(**profile), rtol=0.05
    )


def test_doctor(finished, monkeypatch):
    found = finished.json("doctor")
    assert found["checks"]["index"]["state"] == "ok" and found["versions"]["datacube"].startswith(
        "1.9"
    )
    monkeypatch.setenv("CDSAPI_KEY", "12345:secret")
    result = finished("doctor")
    assert result.exit_code == 1 and "retired" in result.stdout and "secret" not in result.output
