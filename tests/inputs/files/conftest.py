import geopandas as gpd
import pytest
from shapely import box


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return file

    return save


@pytest.fixture
def counties():
    return gpd.GeoDataFrame(
        {
            "FIPS": ["01001", "01003", "48201"],
            "NAME": ["Autauga", "Doña Ana", "Harris"],
            "area": [1.5, 2.5, 3.5],
        },
        geometry=[box(i, 0, i + 1, 1) for i in range(3)],
        crs=4326,
    )
