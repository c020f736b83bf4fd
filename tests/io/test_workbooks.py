"""Workbooks whose parts are spelled out here, as their specifications describe them."""

import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from openpyxl.utils import get_column_letter

import matdecorr as md
from matdecorr.io.reading.sources.files import sources_of
from matdecorr.io.reading.sources.workbooks import workbook_of

TRANSITIONAL = "http://schemas.openxmlformats.org/{}/2006/{}"
STRICT = "http://purl.oclc.org/ooxml/{}/{}"
# The styles are numbered in this order.
GENERAL, STAMP, CLOCK, DURATION, PADDED = range(5)
FORMATS = (0, 22, 20, 46, 164)


def pack(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def links(suffix, space=TRANSITIONAL):
    kind = space.format("officeDocument", "relationships/worksheet")
    link = f'<Relationship Id="a" Type="{kind}" Target="worksheets/sheet.{suffix}"/>'
    return {f"xl/_rels/workbook.{suffix}.rels": f"<Relationships>{link}</Relationships>"}


def xlsx(path, rows, more="", settings="", space=TRANSITIONAL):
    main = f'xmlns="{space.format("spreadsheetml", "main")}"'
    related = f'xmlns:r="{space.format("officeDocument", "relationships")}"'
    styles = "".join(f'<xf numFmtId="{number}"/>' for number in FORMATS)
    lines = "".join(row if row.startswith("<row") else f"<row>{row}</row>" for row in rows)
    types = "".join(
        f'<Override PartName="/xl/{part}.xml" ContentType="application/'
        f'vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in [("workbook", "sheet.main"), ("sharedStrings", "sharedStrings")]
    )
    sheet = f"<worksheet {main}><sheetData>{lines}</sheetData>{more}</worksheet>"
    parts = {
        "[Content_Types].xml": f"<Types>{types}</Types>",
        "xl/workbook.xml": f"<workbook {main} {related}><workbookPr {settings}/>"
        '<sheets><sheet name="s" sheetId="1" r:id="a"/></sheets></workbook>',
        "xl/styles.xml": f'<styleSheet {main}><numFmts><numFmt numFmtId="164" formatCode="000"/>'
        f"</numFmts><cellXfs>{styles}</cellXfs></styleSheet>",
        "xl/sharedStrings.xml": f"<sst {main}><si><r><t>To</t></r><r><t>kyo</t></r>"
        '<rPh sb="0" eb="1"><t>reading</t></rPh></si></sst>',
        "xl/worksheets/sheet.xml": sheet,
    }
    return pack(path, parts | links("xml", space))


def c(value, style=GENERAL, kind="n"):
    return f'<c s="{style}" t="{kind}"><v>{value}</v></c>'


def ods(path, rows, settings=""):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    lines = "".join(
        f'<table:table-row table:number-rows-repeated="{count}">{row}</table:table-row>'
        for count, row in rows
    )
    table = f'{settings}<table:table table:name="s">{lines}</table:table>'
    body = f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>"
    text = f"<office:document-content {spaces}>{body}</office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return pack(path, {"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": text})


def cell(attributes="", text="", repeats=1):
    if text and "value" not in attributes:
        attributes += ' office:value-type="string"'
    start = f'<table:table-cell {attributes} table:number-columns-repeated="{repeats}">'
    note = "<office:annotation><text:p>a remark</text:p></office:annotation>"
    return f"{start}{note}<text:p>{text}</text:p></table:table-cell>"


def record(kind, layout="", *fields, text=()):
    """A record of .xlsb, which is shorter than 128 bytes."""
    body = struct.pack(f"<{layout}", *fields)
    body += b"".join(struct.pack("<I", len(x)) + x.encode("utf-16-le") for x in text)
    return (
        bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body
    )


def book(path):
    return workbook_of(*sources_of(path))


def grid(path):
    return book(path).sheets["s"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book"


@pytest.mark.parametrize("space", [TRANSITIONAL, STRICT])
def test_each_type_of_cell(path, space):
    cells = {
        c(0, kind="s"): "Tokyo",
        '<c t="inlineStr"><is><t> a  b </t></is></c>': "a b",
        c(7, PADDED): "007",
        c(0): 0,
        c(1, kind="b"): True,
        c("#SPILL!", kind="e"): "#N/A",
        c(45292.5, STAMP): "2024-01-01 12:00:00",
        c("2024-01-31", STAMP, "d"): "2024-01-31",
        c("08:30:00.000", CLOCK, "d"): "08:30:00",
        c("1899-12-30T09:30:00", CLOCK, "d"): "09:30:00",
    }
    for written, expected in cells.items():
        assert grid(xlsx(path, ["", written], space=space)) == {2: [expected]}


def test_strict_times_are_rounded_to_the_millisecond(path):
    row = c("2024-01-31T23:59:59.99999979045242400Z", STAMP, "d") + c("07:59:59.99999", CLOCK, "d")
    assert grid(xlsx(path, [row], space=STRICT)) == {1: ["2024-02-01 00:00:00", "08:00:00"]}


@pytest.mark.parametrize(
    ("settings", "epoch"), [("", "1899-12-30"), ('date1904="true"', "1904-01-01")]
)
def test_the_date_system_and_the_end_of_the_day(path, settings, epoch):
    rows = [c(hour / 24, CLOCK) + c(hour / 24, DURATION) + c(100, STAMP) for hour in (23, 24)]
    found = book(xlsx(path, rows, settings=settings))
    day = str(datetime.fromisoformat(epoch) + timedelta(100))
    assert found.epoch == epoch
    assert found.sheets["s"] == {1: ["23:00:00"] * 2 + [day], 2: ["24:00:00"] * 2 + [day]}


def test_the_end_of_the_day_in_a_header(path):
    header = c("day", kind="str") + "".join(c(hour / 24, CLOCK) for hour in (8, 16, 24))
    lines = grid(xlsx(path, [header, *(c(day, STAMP) + c(0) * 3 for day in range(1, 9))]))
    assert lines[1] == ["day", "08:00:00", "16:00:00", "24:00:00"]
    assert lines[2] == ["1900-01-01 00:00:00", 0, 0, 0]


@pytest.mark.parametrize(("seconds", "is_across"), [(3600, False), (3600, True), (0.1, False)])
def test_times_that_were_filled_by_adding(path, seconds, is_across):
    numbers = np.cumsum([45292, *[seconds / 86400] * 9999])[-3000 if seconds > 1 else 0 :]
    cells = [c(number, STAMP) for number in numbers]
    lines = grid(xlsx(path, ["".join(cells)] if is_across else cells)).values()
    times = pd.to_datetime([text for line in lines for text in line], format="ISO8601")
    assert set(times[1:] - times[:-1]) == {pd.Timedelta(seconds=seconds)}


@pytest.mark.parametrize(("start", "step"), [(0, 1), (0, 250), (0, 1001), (-1, 86_400_000)])
def test_milliseconds_that_are_meant(path, start, step):
    times = [datetime(2024, 1, 1) + timedelta(milliseconds=start + k * step) for k in range(20)]
    rows = [c((x - datetime(1899, 12, 30)) / timedelta(1), STAMP) for x in times]
    assert list(grid(xlsx(path, rows)).values()) == [[str(x)] for x in times]


def test_a_vast_range_with_few_cells(path):
    far = '<row r="1048576"><c r="XFD1048576" s="1"/></row>'
    merged = '<mergeCells><mergeCell ref="A1:A1048576"/><mergeCell ref="C1:XFD9999"/></mergeCells>'
    xlsx(path, [c(1) + c(2), '<c r="B2"><v>3</v></c><c><v>9</v></c>', far], merged)
    assert grid(path) == {1: [1, 2], 2: [1, 3]}


def test_cells_that_are_strewn_over_a_sheet(path):
    xlsx(path, [f'<c r="{get_column_letter(k)}{k}"><v>1</v></c>' for k in range(1, 5001)])
    with pytest.raises(ValueError, match=r"spans 25,000,000 places.* clear the cells"):
        grid(path)


def test_a_far_cell_in_ods_is_refused(path):
    one = cell('office:value="1"')
    ods(path, [(1, one), (2**20 - 2, cell()), (1, cell(repeats=2**14 - 1) + one)])
    with pytest.raises(ValueError, match="spans 17,179,869,184 places"):
        grid(path)
    ods(path, [(2**20, cell('office:value="1"', repeats=2**14))])
    with pytest.raises(ValueError, match="spans 17,179,869,184 places"):
        grid(path)


def test_each_type_of_cell_in_ods(path):
    cells = {
        cell('office:value="7"', "007"): 7,
        cell('office:value="0.5"', "50%"): 0.5,
        cell('office:boolean-value="true"', "WAHR"): True,
        cell('office:date-value="2024-01-31"', "31.1."): "2024-01-31",
        cell('office:time-value="PT08H30M00S"', "8:30"): "08:30:00",
        cell('office:time-value="PT24H00M00S"', "0:00"): "24:00:00",
        cell('table:formula="of:=1/0" office:value="0"', "Err:503"): "#N/A",
        cell('table:formula="of:=A1" office:string-value="#A"', "#A"): "#A",
        cell('office:value-type="string"', "St<text:s/><text:span>Mary</text:span>'s"): "St Mary's",
    }
    settings = '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
    found = book(ods(path, [(1, "".join(cells))], settings + "</table:calculation-settings>"))
    assert found.sheets["s"] == {1: list(cells.values())}
    assert found.epoch == "1904-01-01"


@pytest.mark.parametrize("error", ["#NV", "#ЗНАЧ!", "Fehler:502"])
def test_errors_in_ods_in_any_language_and_repeated(path, error):
    errors = cell('table:formula="of:=NA()" office:value="0"', error, repeats=2)
    assert grid(ods(path, [(2, errors)])) == {1: ["#N/A"] * 2, 2: ["#N/A"] * 2}


def test_times_in_ods_are_durations(path):
    spans = ["PT20H", "PT20H59M59.999999997S", "PT1320M", "PT23H00M00.002S", "P1D"]
    lines = grid(ods(path, [(1, cell(f'office:time-value="{x}"')) for x in spans]))
    assert list(lines.values()) == [[f"{hour}:00:00"] for hour in range(20, 25)]


def test_clock_times_that_were_stored_with_few_digits(path):
    lines = grid(xlsx(path, [c(round(hour / 24, 6), CLOCK) for hour in range(1, 26)]))
    assert list(lines.values()) == [[f"{hour:02}:00:00"] for hour in range(1, 26)]


def test_merged_and_repeated_cells_in_ods(path):
    rows = [
        (2, cell(repeats=2**14)),
        (
            1,
            cell(repeats=2)
            + cell('table:number-rows-spanned="3"', "A")
            + cell(text="x", repeats=2),
        ),
        (2, '<table:covered-table-cell table:number-columns-repeated="3"/>' + cell(text="y")),
        (1, cell(repeats=3) + cell(text="z")),
        (2**20 - 6, cell(repeats=2**14)),
    ]
    expected = {3: ["A", "x", "x"], 4: ["A", "y", ""], 5: ["A", "y", ""], 6: ["", "z", ""]}
    assert grid(ods(path, rows)) == expected


def test_a_frame_with_merged_dates_is_read_alike(tmp_path):
    keys = [pd.date_range("2024-01-01", periods=3), ["A", "B"]]
    frame = pd.DataFrame({"v": np.sqrt(range(6))}, pd.MultiIndex.from_product(keys))
    frame.rename_axis(["date", "shop"]).to_excel(tmp_path / "book.xlsx")
    found = md.read(tmp_path / "book.xlsx", quiet=True)
    np.testing.assert_allclose(found, frame.to_numpy().reshape(3, 2, 1))


def xlsb(path, height, width):
    """Its second row has a date and a number, and its last cell a text."""
    first = record(5, "2Id", 0, STAMP, 100) + record(5, "2Id", 1, GENERAL, -1.25)
    last = record(6, "2I", width - 1, GENERAL, text=["Köln"])
    rows = record(0, "I", 1) + first + record(0, "I", height - 1) + last
    extent = record(129) + record(148, "4I", 1, height - 1, 0, width - 1)
    sheets = record(156, "2I", 0, 1, text=["a", "s"]) + record(144)
    styles = b"".join(record(47, "2H", 0, x) for x in FORMATS)
    parts = {
        "xl/workbook.bin": record(153, "I", 1) + sheets + record(157) + record(132),
        "xl/styles.bin": record(617, "I", len(FORMATS)) + styles,
        "xl/worksheets/sheet.bin": extent + record(145) + rows + record(146) + record(130),
    }
    return pack(path, parts | links("bin"))


def test_xlsb(path):
    found = book(xlsb(path, 9, 5))
    assert found.epoch == "1904-01-01"
    assert found.sheets["s"] == {2: ["1904-04-10", -1.25, ""], 9: ["", "", "Köln"]}
    with pytest.raises(ValueError, match="spans 17,179,869,184 places"):
        book(xlsb(path, 2**20, 2**14))


def xls(path, cells, is_1904):
    """A compound file with one sector for its table, one for its directory, and eight of data."""

    def records(*items):
        return b"".join(struct.pack("<2H", kind, len(body)) + body for kind, body in items)

    def start(kind):
        return 0x809, struct.pack("<2H12x", 0x600, kind)

    def entry(name, kind, child, first, size):
        fields = name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, first, size
        return struct.pack("<64sH2B3i36xiQ", *fields)

    styles = [(0xE0, struct.pack("<2H16x", 0, number)) for number in FORMATS]
    sheet = (0x85, struct.pack("<I2x2Bc", 1024, 1, 0, b"s"))
    stream = records(start(5), (0x22, struct.pack("<H", is_1904)), *styles, sheet, (0x0A, b""))
    stream = stream.ljust(1024, b"\0") + records(start(0x10), *cells, (0x0A, b""))
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x2I4xI5i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0, 0
    )
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    sectors = header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory.ljust(512, b"\0")
    path.write_bytes(sectors + stream.ljust(4096, b"\0"))
    return path


@pytest.mark.parametrize(("is_1904", "day"), [(False, "1900-04-09"), (True, "1904-04-10")])
def test_xls(path, is_1904, day):
    numbers = [(1, 0, STAMP, 100), (1, 1, CLOCK, 23 / 24), (2, 1, CLOCK, 1)]
    cells = [(0x203, struct.pack("<3Hd", *number)) for number in numbers]
    found = book(xls(path, [*cells, (0xE5, struct.pack("<5H", 1, 1, 2, 0, 0))], is_1904))
    assert found.epoch == ("1904-01-01" if is_1904 else "1899-12-30")
    assert found.sheets["s"] == {2: [day, "23:00:00"], 3: [day, "24:00:00"]}
