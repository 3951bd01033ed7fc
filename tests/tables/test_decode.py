import codecs

import pytest

from apportion.core.errors import ApportionWarning, InputError
from apportion.inputs.forecasts.read import read_panel
from apportion.tables.decode import read_text
from tests.tables.helpers import actuals, assert_same, clean, forecasts, gzipped, quietly, save


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_encodings(tmp_path, encoding):
    path = save(tmp_path, forecasts().write_csv().encode(encoding))
    assert_same(quietly(read_panel, path, actuals()), clean())


def test_a_western_code_page_is_read_and_named(tmp_path):
    path = save(tmp_path, forecasts().write_csv().encode("cp1252"))
    with pytest.warns(ApportionWarning, match="code page 1252.*Côte"):
        assert_same(read_panel(path, actuals()), clean())


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "Zürich,Genève,Île-de-France,L’Aquila,Coruña,£5,€ 7,Cœur"),
        ("cp1250", "Łódź,Białystok,Wrocław,Gdańsk,Śląskie,Małopolskie"),
        ("cp1251", "Москва,Санкт-Петербург,Новосибирская область,Казань"),
        ("cp1251", "Юг,Север,Центр"),
        ("cp1253", "Αθήνα,Θεσσαλονίκη,Πάτρα,Ηράκλειο,Λάρισα"),
        ("cp932", "東京都,大阪府,北海道,さいたま市,神奈川県"),
    ],
)
def test_other_code_pages(tmp_path, page, text):
    with pytest.warns(ApportionWarning, match=page[2:]):
        assert read_text(save(tmp_path, text.encode(page))) == text


def test_gzip_is_known_by_content_and_may_have_several_members(tmp_path):
    data = gzipped(codecs.BOM_UTF8 + b"a,") + gzipped(b"b")
    assert read_text(save(tmp_path, data, "plain.csv")) == "a,b"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzipped(b"a,b\n" * 99)[:-9], "incomplete gzip"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ("a\nCôte\n".encode() + "Zürich".encode("cp1252"), "row 3: this row is not UTF-8"),
    ],
    ids=["cut gzip", "image", "mixed encodings"],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(tmp_path, data))


def test_missing_files_and_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_text(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
