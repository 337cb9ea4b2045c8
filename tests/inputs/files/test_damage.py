"""A file with a few wrong bytes is refused by name, and never crashes the process."""

import struct

import geopandas
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import ipc

import spreg_ext as sx
from spreg_ext.exceptions import InputError

TABLE = pd.DataFrame({"first": [1, 2, 3], "other": ["x", "yy", "z"]})


def arrow(path):
    table = pa.table({"text": ["x", "yy", "z"]})
    with path.open("wb") as stream, ipc.new_file(stream, table.schema) as writer:
        writer.write(table)


def stata(path):
    TABLE.to_stata(path, version=117, write_index=False)


def geoparquet(path):
    points = geopandas.points_from_xy([0, 1, 2], [0, 1, 0], crs=4326)
    geopandas.GeoDataFrame(TABLE, geometry=points).to_parquet(path)


def offsets(*values):
    return struct.pack("<4i", *values)


@pytest.mark.parametrize(
    ("name", "write", "old", "new"),
    [
        ("t.feather", arrow, offsets(0, 1, 3, 4), offsets(0, 2**30, 3, 4)),
        ("t.feather", arrow, b"xyyz", b"x\xff\xffz"),
        ("t.dta", stata, b"<N>\3\0\0\0", b"<N>\3\0\0\1"),
        ("t.dta", stata, b"other", b"first"),
        ("t.parquet", TABLE.to_parquet, b"first", b"f\xffrst"),
        ("t.parquet", geoparquet, b"primary_column", b"primary_cilumn"),
    ],
)
def test_wrong_bytes_are_refused(tmp_path, name, write, old, new):
    write(file := tmp_path / name)
    read = sx.read_map if write is geoparquet else sx.read_table
    assert len(read(file)) == 3
    file.write_bytes(file.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=name):
        read(file)


def test_a_stata_header_with_no_data_behind_it(tmp_path):
    (file := tmp_path / "t.dta").write_bytes(b"i\1\1/\0\0:\0\0\4" + bytes(200))
    with pytest.raises(InputError, match="damaged or incomplete Stata"):
        sx.read_table(file)


def test_a_workbook_that_asks_for_an_unknown_zip_version(tmp_path):
    TABLE.to_excel(file := tmp_path / "t.xlsx")
    content = bytearray(file.read_bytes())
    content[content.index(b"PK\1\2") + 6] = 255
    file.write_bytes(content)
    with pytest.raises(InputError, match=r"t\.xlsx.*damaged"):
        sx.read_table(file)
