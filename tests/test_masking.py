import numpy as np
import pyogrio.raw
import pytest
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st
from rasterio.windows import Window
from scipy import ndimage

from odc_sst.cache import Cache
from odc_sst.errors import UsageError
from odc_sst.flags import Flag, bits
from odc_sst.grid import Bounds, Tile, tile_at, tiles_over
from odc_sst.retrieval.averaging import BLOCK, Mesh, average
from odc_sst.retrieval.coastlines import Coast, Coastlines
from odc_sst.retrieval.masking import native_flags
from odc_sst.retrieval.observation import clear_water, observe
from odc_sst.settings import Masking
from odc_sst.simulate.scenes import QA_CLOUD, QA_LAND, QA_WATER, write_band
from odc_sst.vectors import reproject
from tests.helpers import edit_band, read_scene, scene, write_geojson

TILE = Tile(182, -46)
UNBUFFERED = Masking(cloud_buffer_m=0, shore_buffer_m=0)


def open_sea(tmp_path, change=lambda qa: None, **options):
    qa = np.full((400, 400), QA_WATER, np.uint16)
    change(qa)
    return scene(**options).write(tmp_path, qa)


@given(st.floats(-179.999, 179.999), st.floats(-82, 82))
def test_every_point_lies_in_its_tile(longitude, latitude):
    tile = tile_at(longitude, latitude)
    assert tile.bounds.shape.buffer(1e-9).contains(shapely.Point(longitude, latitude))
    assert Tile.from_code(tile.code) == tile
    assert tile.shape == (750, 375 if abs(tile.x) == 240 else 750)


def test_a_box_across_the_antimeridian():
    found = sorted(tile.x for tile, _ in tiles_over(Bounds(179.5, -0.1, -179.5, 0.1).shape))
    assert found == [-240, -239, 239, 240]


@given(st.floats(0, 2 * np.pi), st.floats(0.02, 5), st.floats(0.3, 1), st.integers(0, 1000))
def test_averages_weigh_pixels_by_their_exact_overlap(angle, size, aspect, seed):
    random = np.random.default_rng(seed)
    counts = random.integers(1000, 30000, (1, 200, 200)).astype(np.uint16)
    flags = (random.random((200, 200)) < 0.03).astype(np.uint16) * bits(Flag.CLOUD)
    down, across = (
        np.mgrid[0 : BLOCK + 1, 0 : BLOCK + 1] * size * np.array([1, aspect])[:, None, None]
    )
    rows = 100.3 + down * np.cos(angle) + across * np.sin(angle)
    columns = 99.6 - down * np.sin(angle) + across * np.cos(angle)
    assume(min(rows.min(), columns.min()) > 0 and max(rows.max(), columns.max()) < 200)
    mesh = Mesh(
        Window(0, 0, 200, 200), rows[::BLOCK, ::BLOCK].copy(), columns[::BLOCK, ::BLOCK].copy()
    )
    cells = average(mesh, flags, bits(Flag.CLOUD), counts)
    for i, j in random.integers(BLOCK, size=(20, 2)):
        ring = ([i, i, i + 1, i + 1], [j, j + 1, j + 1, j])
        near = tuple(slice(int(v[ring].min()), int(v[ring].max()) + 1) for v in (rows, columns))
        r, c = np.mgrid[near]
        pixels = shapely.box(c, r, c + 1, r + 1)
        cell = shapely.Polygon(np.column_stack([columns[ring], rows[ring]]))
        share = shapely.area(shapely.intersection(pixels, cell)) / cell.area
        clear = share * (flags[near] == 0)
        assert cells.clear[i, j] == pytest.approx(clear.sum(), abs=1e-5)
        assert cells.flags[i, j] == flags[near][share > 1e-7].max()
        if clear.sum() > 1e-3:
            assert cells.counts[0, i, j] == pytest.approx(
                np.average(counts[0][near], weights=clear), rel=1e-5
            )


@pytest.mark.parametrize("distance_m", [30, 100, 450])
def test_buffers_are_discs(inputs, distance_m):
    masking = Masking(cloud_buffer_m=distance_m, shore_buffer_m=distance_m)
    flags = native_flags(read_scene(inputs[0]), Window(0, 0, 400, 400), masking, Coast())
    for source, buffer in ((Flag.CLOUD, Flag.NEAR_CLOUD), (Flag.LAND, Flag.NEAR_SHORE)):
        metres = 30 * ndimage.distance_transform_edt(flags & source == 0)
        expected = (metres > 0) & (metres <= distance_m) & (flags & Flag.FILL == 0)
        assert expected.any()
        np.testing.assert_array_equal(flags & buffer != 0, expected)


@pytest.mark.parametrize(
    ("value", "flag", "paper_masks_it"),
    [
        (1, Flag.FILL, True),
        (QA_LAND, Flag.LAND, True),
        (QA_CLOUD, Flag.CLOUD, True),
        (QA_WATER | 4, Flag.CIRRUS, True),
        (QA_WATER | 2, Flag.DILATED_CLOUD, False),
        (QA_WATER | 16, Flag.CLOUD_SHADOW, False),
        (QA_WATER | 32, Flag.SNOW_ICE, False),
        (QA_LAND | 16, Flag.CLOUD_SHADOW, True),
    ],
)
def test_one_bad_pixel_spoils_its_cells(tmp_path, value, flag, paper_masks_it):
    before = clear_water(observe((read_scene(open_sea(tmp_path)),), TILE, UNBUFFERED))
    scenes = (read_scene(open_sea(tmp_path, lambda qa: qa.put(200 * 400 + 300, value))),)
    seen = observe(scenes, TILE, UNBUFFERED)
    lost = before & ~clear_water(seen)
    assert 1 <= lost.sum() <= 4 and (seen["flags"][lost] == flag).all()
    assert (
        clear_water(observe(scenes, TILE, Masking().under("paper"))) != before
    ).any() == paper_masks_it
    lenient = observe(scenes, TILE, UNBUFFERED.updated(min_clear_fraction=0.8))
    assert clear_water(lenient)[lost].all()


def test_thermal_fill_and_saturation(tmp_path):
    folder = open_sea(tmp_path)
    before = clear_water(observe((read_scene(folder),), TILE, UNBUFFERED))
    edit_band(folder, "B10", lambda v: v.put(100 * 400 + 300, 0))
    edit_band(folder, "B11", lambda v: v.put(200 * 400 + 300, 65535))
    radsat = np.zeros((400, 400), np.uint16)
    radsat[300, 300] = 32
    write_band(folder / f"{folder.name}_QA_RADSAT.TIF", radsat, scene().crs, scene().transform)
    seen = observe((read_scene(folder),), TILE, UNBUFFERED)
    lost = before & ~clear_water(seen)
    assert ndimage.label(lost)[1] == 3
    assert set(seen["flags"][lost]) == {Flag.FILL, Flag.SATURATED}


@pytest.mark.parametrize("name", ["box.geojson", "box.gpkg", "box.shp"])
def test_polygons_in_any_format_and_projection(tmp_path, name):
    box, path = shapely.box(136.14, -34.77, 136.16, -34.75), tmp_path / name
    if name.endswith("json"):
        write_geojson(path, box)
    else:
        albers = reproject(box.segmentize(0.001), "EPSG:4326", "EPSG:3577")
        pyogrio.raw.write(
            path, np.array([albers.wkb], object), [], [], geometry_type="Polygon", crs="EPSG:3577"
        )
    scenes = (read_scene(open_sea(tmp_path)),)
    water = clear_water(
        observe(
            scenes,
            TILE,
            UNBUFFERED,
            Coastlines(Masking(water_polygons=path), Cache(tmp_path)).on(TILE),
        )
    )
    land = (
        observe(
            scenes,
            TILE,
            UNBUFFERED,
            Coastlines(Masking(land_polygons=path), Cache(tmp_path)).on(TILE),
        )["flags"]
        & Flag.LAND
        != 0
    )
    assert 18 * 18 <= water.sum() <= 400 <= land.sum() <= 22 * 22
    assert land[water].all()


def test_files_that_are_no_polygons_are_refused(tmp_path):
    line = write_geojson(tmp_path / "line.geojson", shapely.LineString([(136, -34), (137, -35)]))
    metres = write_geojson(tmp_path / "metres.geojson", shapely.box(5e5, 6e6, 6e5, 7e6))
    (tmp_path / "junk.gpkg").write_text("junk")
    for path, message in (
        (line, "no polygons"),
        (metres, "true projection"),
        (tmp_path / "junk.gpkg", "vector file"),
    ):
        with pytest.raises(UsageError, match=message):
            _ = Coastlines(Masking(land_polygons=path), Cache(tmp_path)).described
