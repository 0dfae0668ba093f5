import pytest

from dcoxsim.output.tables import Table, render


@pytest.mark.parametrize("style", ["table", "latex"])
def test_a_wide_table_is_split_between_headings_and_loses_no_cell(style):
    headers = [("n",), *((f"probability {group}", end) for group in range(7) for end in ("min", "max"))]
    cells = [f"0.{column:06d}" for column in range(14)]
    text = render([Table("", headers, [["300", *cells]])], style, width=60)
    headings = [line for line in text.splitlines() if "min" in line or "max" in line]
    assert len(headings) > 1
    assert all(line.count("min") == line.count("max") for line in headings)
    assert all(text.count(cell) == 1 for cell in cells)
    assert style == "latex" or max(map(len, text.splitlines())) <= 60
