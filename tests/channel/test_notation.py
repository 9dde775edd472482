import pytest

from pacecast.channel import notation
from pacecast.channel.notation import parse_count, parse_rates, parse_shares, read_text
from pacecast.protocol.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "0.8,0.577",
        " 0.8 , 0.577 ",
        "0.8 0.577",
        "0.8;0.577;",
        "0.8\t0.577\r\n",
        "0.8\n0.577",
        "[0.8, 0.577,]",
        '"(0.8, 0.577)"',
        "80%,57.7%",
        "80\u00a0% 57.7 %",
        ".8,.577,",
        "8e-1,+5.77E-1",
        "\ufeff0.8,0.577",
        "0,8;0,577",
        "0,8 0,577",
        "0,8, 0,577",
        "80%; 57,7%",
    ],
)
def test_lists_as_people_type_them(text):
    assert parse_rates(text) == (0.8, 0.577)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[ ]", "is empty"),
        ("0.8,,0.6", "entry 2 .* is empty"),
        ("0.8,0", "'0' must be above 0"),
        ("-0.1", "'-0.1' must be above 0"),
        ("80,60", "write 80%"),
        ("120%", "'120%' must be"),
        ("1e999", "'1e999' must be"),
        ("nan", "'nan' is not a number"),
        ("0.8.0.6", "not a number"),
        ("[0.8,0.6", "not a number"),
        ("0,8", "decimal commas"),
        ("0,8,0,6", "decimal commas"),
        ("0,8;0.6", "decimal commas"),
        ("1,0 1,0", "decimal commas"),
    ],
)
def test_bad_lists(text, message):
    with pytest.raises(InputError, match=f"^--mu.*{message}"):
        parse_rates(text)


@pytest.mark.parametrize("text", ["0.99..0.5x200", "0.9x50", "0.9,0.5", "0.9," * 9 + "0.1"])
def test_a_list_is_written_as_it_is_read(text):
    assert notation.written(parse_rates(text)) == text


def test_shares_may_be_zero():
    assert parse_shares("1,0,0", "--beta") == (1, 0, 0)
    assert parse_shares("0,1", "--beta") == (0, 1)
    assert parse_shares("1,0;0,0", "--beta") == (1, 0)
    with pytest.raises(InputError, match=r"--beta.*decimal commas"):
        parse_shares("0,5,0,5", "--beta")


@pytest.mark.parametrize("read", [parse_rates, read_text])
@pytest.mark.parametrize("text", ["\x1b[2J", "a\nb\x07", "\u202ex", "\0", "x" * 5000])
def test_errors_are_one_short_printable_line(read, text):
    with pytest.raises(InputError) as caught:
        read(text)
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 500


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, mark, encoding, newline):
    (tmp_path / "f").write_bytes(f"{mark}café{newline}1,0{newline}".encode(encoding))
    assert read_text(tmp_path / "f") == "café\n1,0\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\0", "binary file"),
        (bytes(100), "binary file"),
        (b"one\ncaf\xe9\n", "line 2: this is not UTF-8"),
        ("1,0\n".encode("utf-16")[:-1], "not UTF-16"),
    ],
)
def test_files_that_are_not_text(tmp_path, content, message):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "f")


def test_missing_file_folder_and_huge_file(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="absent' does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(notation, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "f").write_bytes(b"1" * (2**20 + 1))
    with pytest.raises(InputError, match="over 1 MiB"):
        read_text(tmp_path / "f")


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("0.9x4", (0.9,) * 4),
        ("90% x 2, 0.02", (0.9, 0.9, 0.02)),
        ("0.9..0.5x5", (0.9, 0.8, 0.7, 0.6, 0.5)),
        (".2...4x3;1", None),
        ("0.9..0.5", None),
        ("4x0.9", None),
        ("0.9x0", None),
        ("0.9x999999999", None),
        ("0.9..1.5x3", None),
    ],
)
def test_shorthands_for_many_receivers(text, rates):
    if rates:
        assert parse_rates(text) == rates
    else:
        with pytest.raises(InputError, match="--mu"):
            parse_rates(text)


@pytest.mark.parametrize("typed", [10_000, 1e4, "1e4", "10k", "10 K", "10,000", "10 000", "0.01M"])
def test_counts(typed):
    assert parse_count(typed, "--slots") == 10_000


@pytest.mark.parametrize(
    ("typed", "why"),
    [("10.000", "decimals or thousands"), *((t, "whole number") for t in ("1,5k", 2.5, True, ""))],
)
def test_what_is_no_count(typed, why):
    with pytest.raises(InputError, match=why):
        parse_count(typed, "--slots")
