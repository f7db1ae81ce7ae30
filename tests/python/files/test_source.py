"""Detection of a text file's encoding."""

import io

import pytest

from fdprice._files._source import Source

ENCODINGS = ("utf-8", "utf-8-sig", "cp1252")
ENCODINGS += ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
NAMES = ("x", "Nestlé", "Öl", "€", "£5", "a\xa0b", "±½", "ÿþ", "é€ü£", "L\u2019Oréal \u2013 “x”")


def read_text(data, encoding=None, size=1 << 16):
    source = Source("text", io.BytesIO(data), encoding, lambda *_: None)
    return "".join(iter(lambda: source.read(size), ""))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_source_decodes_short_table(encoding):
    for name in NAMES:
        for ending in ("", "x", "\n", "\x1a", "\0\0"):
            for text in (
                f"ticker,date,amount\n{name},1,2{ending}",
                f"date|amount|ticker\n1|2|{name}{ending}",
                "name,kind,spot\n" + f"{name},put,100\n" * 300 + ending,
            ):
                assert read_text(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_source_decodes_text_whose_first_accent_is_in_later_block(encoding):
    for padding in range(12):
        text = "a,1\n" * 5000 + "x" * padding + "é€,12345\n" * 1000
        assert read_text(text.encode(encoding), size=1024) == text


@pytest.mark.parametrize("encoding", [name for name in ENCODINGS if name != "cp1252"])
def test_source_decodes_characters_split_between_blocks(encoding):
    for padding in range(12):
        text = "x" * padding + "日本Газ😀,12345678\n" * 1000
        assert read_text(text.encode(encoding), size=1024) == text


def test_source_prefers_byte_order_mark_to_given_encoding():
    for encoding in ("cp1251", "utf-8-sig", "utf-16"):
        assert read_text("Газ,1".encode(encoding), "cp1251") == "Газ,1"


def test_source_rejects_unknown_encoding():
    with pytest.raises(ValueError, match="--encoding"):
        read_text("name,spot\n、,100\n".encode("shift_jis"))
