import unicodedata

import pytest

from kermack.support.decoding import decode


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zürich", "cp1252"),
        ("São Paulo;Paraná;Año;Île-de-France;Côte d’Ivoire", "cp1252"),
        ("Baden-Württemberg;Fälle;5 µg;10 €", "cp1252"),
        ("Łódź;Śląskie;Małopolskie", "cp1250"),
        ("Дата;Москва;Число случаев", "cp1251"),
        ("Αττική;Κρούσματα", "cp1253"),
        ("日付;東京都;陽性者数;インフルエンザ", "cp932"),
        ("北海道", "cp932"),
        ("日期;湖北省;确诊病例;武汉", "gb18030"),
        ("날짜;서울특별시;확진자", "cp949"),
        ("날짜;지역;확진자", "cp949"),
        ("입원 환자", "cp949"),
        ("北京;病例", "gb18030"),
        ("日期;台北市;確定病例數", "cp950"),
        ("β = 0.3 # 模型", "utf-16"),
        ("β = 0.3 # 模型", "utf-8-sig"),
    ],
)
def test_text_comes_back_from_the_encoding_it_was_saved_in(text, encoding):
    assert decode(f"name;cases\r\n{text};5\r\n".encode(encoding)) == f"name;cases\n{text};5\n"


def test_one_stray_byte_does_not_spoil_a_utf8_file():
    assert (
        decode("Zürich, Genève, Neuchâtel, ".encode() + b"Orl\xe9ans") == "Zürich, Genève, Neuchâtel, Orléans"
    )


def test_accents_are_composed():
    assert decode(unicodedata.normalize("NFD", "Zürich").encode()) == "Zürich"
