"""Tables as HTML, for the report's page and for notebooks."""

from html import escape

Rows = list[list[str]]  # the first has the headings


def html_table(rows: Rows) -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows)
    ]
    return f'<div class="table"><table>{"".join(lines)}</table></div>'
