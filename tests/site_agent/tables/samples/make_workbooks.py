"""Writes marks.xls and marks.ods beside it, from made-up values, through LibreOffice: python make_workbooks.py"""

import datetime
import subprocess
import tempfile
from pathlib import Path

import xlsxwriter


def write_marks(path):
    """Each column has something that fastexcel alone would misread."""
    with xlsxwriter.Workbook(path) as book:
        old, sheet = book.add_worksheet("old"), book.add_worksheet("data")
        for row, cells in enumerate([["id", "arm", "site", "stale"], [1, "A", "North", 100]]):
            old.write_row(row, 0, cells)
        sheet.activate()
        old.hide()

        def column(letter, cells, number_format=None):
            sheet.write_column(f"{letter}3", cells, book.add_format({"num_format": number_format or "General"}))

        sheet.write_row("B2", ["site", "id", "arm", "dose", "error", "zero", "all %", "mixed", "time", "day", "blank"])
        sheet.merge_range("B3:B4", "North")
        sheet.merge_range("B5:B6", "South")  # row 6 has nothing of its own
        column("C", [1, 2, 3])
        column("D", ["A", "B", "A"])
        sheet.merge_range("E3:E4", 1.234)
        sheet.write_formula("F3", "=1/0", None, "#DIV/0!")
        column("G", ["=C3-C3", "=C4-C4", "=C5-C5"])
        column("H", [0.55, 0.6, 0.45], "0.0%")
        column("I", [0.55, 0.6], "0%")
        sheet.write("I5", 45, book.add_format({"num_format": '0"%"'}))
        column("J", [1.5 / 24, 1.5, 60], "[h]:mm:ss")
        column("K", [datetime.date(2020, 1, 2), datetime.date(2020, 1, 3), 1e12], "yyyy-mm-dd")
        sheet.write_formula("L3", '=IF(C3>0,"",1)', None, " ")
        sheet.write_formula("L4", "=C4", None, 2)
        sheet.write_comment("L3", "A note is no value")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_marks(source := Path(folder, "marks.xlsx"))
        for kind in ("xls", "ods"):
            subprocess.run(["soffice", "--convert-to", kind, "--outdir", Path(__file__).parent, source], check=True)
