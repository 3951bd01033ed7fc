import re

import polars as pl
import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import read_panel
from apportion.tables import decode, delimited
from apportion.tables import open as formats
from tests.tables.helpers import actuals, assert_same, clean, forecasts, gzipped, quietly, save

TEXT = forecasts().write_csv()
HEADER, BODY = TEXT.split("\n", 1)
QUOTED = forecasts().write_csv(quote_style="always")
SAME = {
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "semicolons": TEXT.replace(",", ";"),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": QUOTED.replace(".", ","),
    "a sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "CRCRLF": TEXT.replace("\n", "\r\r\n"),
    "no last newline": TEXT.rstrip(),
    "a DOS end mark": TEXT + "\x1a",
    "a full stop and full-width letters": TEXT.replace("Beta", "Beta.", 1).replace(
        "alpha", "ａlpha", 1
    ),
    "all quoted": QUOTED,
    "padding": TEXT.replace(",", " ,\u00a0 "),
    "padding around quotes": QUOTED.replace(",", " , "),
    "a title": 'Forecasts, by region; "final\nRegion:,all\n\n' + TEXT,
    "a title as wide as the table": "Weekly forecasts,,,\n,,,\n" + TEXT,
    "comments above": "# made in 2024\n" + TEXT,
    "empty rows": "\n\n" + TEXT.replace("\n", "\n\n,,,\n  \n", 5) + "\n\n",
    "empty columns": re.sub(r"(?m)^(.+)$", r",\1,,", TEXT),
    "trailing commas below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "a repeated header": TEXT.replace("\n2024", f"\n{HEADER}\n2024", 1),
    "an index column": forecasts().to_pandas().to_csv(),
    "notes over two lines": forecasts().with_columns(note=pl.lit('a\n"b", c')).write_csv(),
    "stray quotes": HEADER + ",note\n" + BODY.replace("\n", ',5" of rain\n'),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(tmp_path, name):
    assert_same(quietly(read_panel, save(tmp_path, SAME[name]), actuals()), clean())


def test_a_footnote_is_ignored_with_a_warning(tmp_path):
    with pytest.warns(ApportionWarning, match="row 27: ignored 1 note"):
        assert_same(read_panel(save(tmp_path, TEXT + "\nSource: our survey\n"), actuals()), clean())


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-03-02,North,alpha,1,234", "it has 5 cells, but the header has 4"),
        ('2024-03-02,"North,alpha,1', "a quotation mark is never closed"),
        ("2024-03-02,North,alpha,lots", "'lots' in column 'forecast' is not a number"),
        ("2024-03-02,,alpha,1", "the region is missing"),
        ("NA,North,alpha,1", "the event is missing"),
    ],
)
def test_a_refusal_counts_the_title_and_empty_rows(tmp_path, row, cause):
    path = save(tmp_path, f"Title\n\n{HEADER}\n2024-03-02,South,alpha,1\n\n{row}\n{BODY}")
    with pytest.raises(InputError, match=f"table.csv, row 6: {cause}"):
        read_panel(path)


@pytest.mark.parametrize("text", ["", "\n \n", ",,\n"])
def test_an_empty_file_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="is empty"):
        read_panel(save(tmp_path, text))


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(decode, "_CHUNK", 300)
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 300)


def test_gzip_is_parsed_piece_by_piece(tmp_path, small_pieces, monkeypatch):
    monkeypatch.delattr(formats, "read_delimited")
    plain = forecasts().filter(region="North")
    longer = pl.concat([plain.with_columns(region=pl.lit(f"r{i}")) for i in range(12)])
    path = save(tmp_path, gzipped(("Title\n" + longer.write_csv()).encode()))
    assert_same(read_panel(path), read_panel(longer))


@pytest.mark.parametrize("last", ["1,é,a,1", "1,x,a,NA", '1,"x\n' + "y\n" * 200 + '",a,1'])
def test_a_late_irregular_piece_changes_nothing(tmp_path, small_pieces, last):
    text = HEADER + "\n" + "".join(f"{i},north,a,{i}\n" for i in range(99)) + last
    zipped = save(tmp_path, gzipped(text.encode()), "table.gz")
    assert_same(read_panel(zipped), read_panel(save(tmp_path, text)))


def test_a_gzip_cut_short_is_never_read_in_part(tmp_path, small_pieces):
    text = HEADER + "\n" + "".join(f"{i},north,a,{i}\n" for i in range(9999))
    with pytest.raises(InputError, match="incomplete gzip"):
        read_panel(save(tmp_path, gzipped(text.encode())[:-900] + bytes(4)))
