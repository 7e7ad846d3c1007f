"""Writing a run's result into its page of the manual."""

HEADING = "## Result\n"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def rewrite_result(page, text):
    """It is the page's last section."""
    method = page.read_text().partition(HEADING)[0] if page.exists() else ""
    page.write_text(f"{method}{HEADING}\n{text}")
