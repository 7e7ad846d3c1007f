"""R-INLA and spam: a record `number count neighbors...` for each node, numbered from 0 or 1.

A record usually has a line of its own, but R-INLA takes line breaks for spaces.
"""

from collections.abc import Iterator
from itertools import dropwhile

from gmrf.graph._files._header import Header, check_total, read_header, wrong_degree
from gmrf.graph._files._links import Links, Options
from gmrf.graph._files._output import Output
from gmrf.graph._files._text import Row, Text, is_count


def unwrapped(text: Text) -> Header | None:
    """With a row for each record, if the file's numbers make just the records that it counts."""
    rows = dropwhile(lambda row: not all(map(is_count, row.fields)), text.rows)  # titles
    stream = [(line, field) for line, fields in rows for field in fields]
    fields = [field for _, field in stream]
    if not fields or not all(map(is_count, fields)):
        return None
    n, start, records = int(fields[0]), 1, []
    while start + 1 < len(fields):
        stop = start + 2 + int(fields[start + 1])
        records.append(Row(stream[start][0], fields[start:stop]))
        start = stop
    numbers = sorted(int(record.fields[0]) for record in records)
    if start != len(fields) or not 0 < n == len(numbers):
        return None
    numbered = numbers in (list(range(n)), list(range(1, n + 1)))
    return Header(stream[0][0], n, [], records) if numbered else None


def is_wrapped(text: Text) -> bool:
    """Whether it is a symmetric graph in this format, but not laid out by lines as any is."""
    if (header := unwrapped(text)) is None:
        return False
    records = [record.fields for record in header.body]
    lines = [row.fields for row in text.rows if row.line > header.line]
    layouts = [
        records,
        [part for own in records for part in (own[:2], own[2:]) if part],  # GAL
        [part for own in records for part in (own[:1], own[1:2], own[2:]) if part],  # BayesX
    ]
    links = {(int(own[0]), int(neighbor)) for own in records for neighbor in own[2:]}
    return lines not in layouts and all((j, i) in links for i, j in links)


def parse(text: Text, options: Options) -> Links:
    header, links = unwrapped(text) or read_header(text), Links(text)
    records: list[tuple[int, int, list[int]]] = []
    for line, fields in header.body:
        if len(records) == header.n:
            check_total(text, header, [*links.id_lines, line])
        if len(fields) < 2:
            raise text.expected(line, "a node, its number of neighbors, and those neighbors")
        node, degree, *neighbors = (text.count(field, line, "each field") for field in fields)
        if len(neighbors) != degree:
            raise wrong_degree(text, line, fields[0], degree, len(neighbors))
        links.declare(str(node), line)
        records.append((line, node, neighbors))
    check_total(text, header, links.id_lines)
    base = 0 if "0" in links.ids else 1
    links.numbering = range(base, base + header.n)
    for line, node, neighbors in records:
        for number in (node, *neighbors):
            if number not in links.numbering:
                raise text.error(
                    line,
                    f"there is no node {number}: the {header.n:,} nodes must be numbered {base} to "
                    f"{base + header.n - 1}. Correct the number, or use GAL for other ids.",
                )
        for number in neighbors:
            links.add(node - base, number - base, line)
    return links


def render(graph: Output) -> Iterator[str]:
    return _render(graph, base=0 if graph.counts_from(0) else 1)


def render_spam(graph: Output) -> Iterator[str]:
    return _render(graph, base=0)


def _render(graph: Output, base: int) -> Iterator[str]:
    graph.refuse_weights()
    graph.renumber(base)
    yield str(graph.n)
    for i, neighbors, _ in graph.rows():
        yield " ".join(map(str, [i + base, len(neighbors), *(j + base for j in neighbors)]))
