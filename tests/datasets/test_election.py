import hashlib
from pathlib import Path

import numpy as np
import pooch
import pytest
import requests

from spreg_ext.datasets import election, us_election
from spreg_ext.exceptions import InputError

REAL = Path(__file__).parents[3] / "shared" / "data" / "election"
COUNTS = "votes_dem,votes_gop,total_votes"
MADE_UP = {
    election.DICTIONARY: 'column_name,description\nPOP,"People, all"\n',
    election.FACTS: "fips,area_name,POP\n0,US,99\n1000,AL,50\n1001,A,7\n46113,S,3\n",
    election.VOTES[2016]: f"combined_fips,{COUNTS}\n1001,1,3,5\n46113,3,1,4\n",
    election.VOTES[2020]: f"county_fips,{COUNTS}\n01001,2,3,5\n02901,1,1,2\n",
    election.VOTES[2024]: f"county_fips,{COUNTS}\n11001,4,0,4\n11008,3,3,6\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in MADE_UP.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Stand in for the network: the files on offer, by address."""
    files = {election.URLS[name]: text.encode() for name, text in MADE_UP.items()}
    sums = {
        name: hashlib.sha256(files[url]).hexdigest()
        for name, url in election.URLS.items()
    }

    def download(self, url, output_file, pooch, check_only=False):
        if url not in files:
            raise requests.ConnectionError("offline")
        Path(output_file).write_bytes(files[url])

    monkeypatch.setattr(pooch.HTTPDownloader, "__call__", download)
    monkeypatch.setattr(election, "SHA256", sums)
    monkeypatch.setenv("SPREG_EXT_DATA", str(tmp_path / "cache"))
    return files


def test_codes_are_matched_and_margins_signed(folder):
    frame = us_election(folder)
    assert frame.attrs["census"] == {"POP": "People, all"}
    rows = frame.set_index("FIPS")
    assert rows["POP"].dropna().to_dict() == {"01001": 7, "46102": 3}
    assert rows["margin_2016"].dropna().to_dict() == {"01001": -0.4, "46102": 0.5}
    assert rows["margin_2020"].dropna().to_dict() == {"01001": -0.2}
    assert rows.loc["11001", ["margin_2024", "votes_2024"]].tolist() == [0.4, 10]


def test_download_is_quiet_and_cached(server, folder, capfd):
    assert us_election().equals(us_election(folder))
    assert capfd.readouterr() == ("", "")
    server.clear()
    assert us_election().equals(us_election(folder))


def test_offline_names_the_way_out(server):
    server.clear()
    with pytest.raises(InputError, match=r"offline.*us_election\(folder\)"):
        us_election()


def test_a_changed_download_is_refused(server):
    server[election.URLS[election.FACTS]] += b"1003,B,1\n"
    with pytest.raises(InputError, match="SHA256"):
        us_election()


def test_a_missing_file_or_folder_is_named(folder):
    (folder / election.FACTS).unlink()
    with pytest.raises(InputError, match=r"lacks 'county_facts\.csv'"):
        us_election(str(folder))
    with pytest.raises(InputError, match="not a folder"):
        us_election(folder / "nowhere")


@pytest.mark.parametrize(
    "text", ["", "<html>", "fips,POP\n1001,many\n", "fips,POP\n1001,1\n1001,1\n"]
)
def test_a_damaged_file_is_named(folder, text):
    (folder / election.FACTS).write_text(text)
    with pytest.raises(InputError, match=r"county_facts\.csv.*Get the original"):
        us_election(folder)


@pytest.mark.skipif(not REAL.is_dir(), reason="needs a copy of the election files")
def test_real_files():
    assert {
        name: pooch.file_hash(REAL / name) for name in election.URLS
    } == election.SHA256
    frame = us_election(REAL)
    assert frame.shape == (3108, 3 + 51 + 6 + 1)
    gaps = frame.isna()
    assert list(frame.columns[gaps.any()]) == ["margin_2024", "votes_2024"]
    assert gaps.any(axis=1).equals(frame["STATE"] == "CT")
    rows = frame.set_index("FIPS")
    assert rows.loc["46102", "margin_2016"] == pytest.approx((2504 - 241) / 2896)
    assert rows.loc["11001", "votes_2024"] == 325_869
    for year, winners in [(2016, "NV"), (2020, "AZ GA MI NV PA WI"), (2024, "")]:
        lead = frame[f"margin_{year}"] * frame[f"votes_{year}"]
        swing = lead.groupby(frame["STATE"]).sum()[
            ["AZ", "GA", "MI", "NC", "NV", "PA", "WI"]
        ]
        assert " ".join(swing.index[swing > 0]) == winners
    assert np.corrcoef(frame["margin_2016"], frame["margin_2020"])[0, 1] > 0.98
