"""Fuzz the parsers of files: each input must end in a result or in an InputError.

    pip install atheris
    python tools/fuzz/readers.py csv -max_total_time=150

The first argument is csv, gal or gwt, and the rest go to libFuzzer.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spreg_ext"]):
    from spreg_ext.exceptions import InputError, SpregExtWarning
    from spreg_ext.inputs.files import read_table, read_weights
    from spreg_ext.inputs.files.tabular import clean

SEEDS = {
    "csv": [
        "id,name,x\n01,a,1.5\n02,b,-9999\n03,c,7\nTotal,,3\n",
        "Title\n\nid;x;y\n;km;%\na;1.234,5;(3)\nb;5%;$4\n\nSource: us\n",
        'sep=|\nid|x\n="01"|TRUE\n2|false\n',
        '"v" "iso"\n"1" 5 "AO"\n"2" 6 NA\n"3" NA "NA"\n',
        "unit,geo\\time\t2019 \t2020 \nPC,A\t6.1 u\t: c\nPC,B\t4 \t5 [p]\n",
        'GEO_ID,a\nGeography,b\n1,"2,500-"\n2,(X)\n3,-666666666\n',
        "id,Men,,Women,\n,2019,2020,2019,2020\nA,1,2,3,4\nB,5,6,7,8\nFootnotes:\n",
        '[["a","b"],["1",null],[2,576460752303423489]]',
        "a,b\n1,576460752303423489\n2,\n3,1e5\n",
    ],
    "gal": ["0 3 map ID\n07 1\n05\n09 0\n\n05 1\n07\n", "2\n2 1\n1\n1 1\n2\n"],
    "gwt": ['0 3 "a map" ID\n1 3 1,5\n3 1 1e-1\n', "4\n0 1 1\n1 1 0\n", "a b 2\n"],
}


def main() -> None:
    kind, *options = sys.argv[1:]
    read = read_table if kind == "csv" else read_weights
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", SpregExtWarning)
    with tempfile.TemporaryDirectory() as folder:
        file, corpus = Path(folder, f"input.{kind}"), Path(folder, "corpus")
        corpus.mkdir()
        for i, seed in enumerate(SEEDS[kind]):
            (corpus / str(i)).write_text(seed, "utf-8")

        def attempt(content: bytes) -> None:
            # Every other input takes the way of a large file.
            clean.LEAST_CHARACTERS = len(content) % 2 * 10**6
            file.write_bytes(content)
            with suppress(InputError):
                read(file)

        limits = ["-max_len=600", "-len_control=0", "-timeout=20", "-rss_limit_mb=1500"]
        atheris.Setup([sys.argv[0], str(corpus), *limits, *options], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
