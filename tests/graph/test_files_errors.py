"""Damaged and ambiguous graph files."""

import gzip
import re
import warnings

import numpy as np
import pytest

from gmrf import Graph

MTX = "%%MatrixMarket matrix coordinate real general\n"
FORMATS = ["gal", "gwt", "inla", "spam", "bayesx", "geobugs", "mtx", "csv"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.txt"


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "empty"),
        ("Dear Ann\n", 1, "header, a title or an edge"),
        ("words\n", 1, "expected the number of nodes"),
        ("0\n", 1, "0 nodes"),
        ("3\n1 1\n2\n2 1\n1\n", 5, "ends after 2 node.*counts 3"),
        ("1\n1 1\n2\n2 1\n1\n", 4, "goes on after the 1 node"),
        ("2\n1 2\n2\n2 1\n1\n", 3, "should have 2 neighbor.*1 are listed"),
        ("2\n1 1\n2\n2 1\n", 4, "cut short"),
        ("2\n1 1\n7\n2 1\n1\n", 3, "'7' has no record"),
        ("2\n1 1\n2\n1 1\n2\n", 4, "already has a record, on line 2"),
        ("2\n1 1\n1\n2 0\n", 3, "own neighbor"),
        ("2\n1 1 2\n2 1 3\n", 3, "no node 3.*1 to 2"),
        ("2\n0 1 2\n2 1 0\n", 2, "no node 2.*0 to 1"),
        ("2\n1 1 2\n2 1 x\n", 3, "whole number.*'x'"),
        ("2\n7\n1\n8\n8\n1\n7\n", 4, "no position 8"),
        ("2\na\n1\n1 0.5\nb\n1\n0\n", 7, "as many weights"),
        ("0 3 m id\n1 2 1\n2 1 1\n", 1, "counts 3 nodes.*name 2.*nodes="),
        ("0 2 m id\n1 2 1\n2 1\n", 3, "two ids and a number.*cut short"),
        ("0 2 m id\n1 2 nan\n2 1 1\n", 2, "finite number"),
        ("list(num = c(1, 1),\nadj = c(2,", 2, "bracket opened on line 2"),
        ("list(num = c(1, 2),\nadj = c(2, 1))", 1, "num sums to 3.*2 entries"),
        ("list(num = c(1, 1),\nadj = c(1, 0))", 2, "no node 0"),
        ("list(num = c(1, 1),\nadj = c(2, 1.5))", 2, "whole numbers"),
        ("list(num = c(1, 1), adj = c(2, 1),\nsumNumNeigh = 3)", 2, "sumNumNeigh is 3"),
        ("list(num = c(1, 1), adj = c(2, 1),\nweights = c(1))", 2, "weights has 1"),
        ("list(num = c(1, 1), adj = c(2, 1),\nweights = rep(2, 2))", 2, "written out"),
        ("list(num = c(1, 1), adj = c(2, 1),\nadj = c(2, 1))", 2, "already given"),
        ("list(N = 2)", 1, "without a vector num"),
        (MTX.replace("real", "complex") + "2 2 0\n", 1, "real, integer or pattern"),
        (MTX + "2 3 0\n", 2, "square"),
        (MTX + "2 2 2\n1 2 1\n", 3, "1 entries.*calls for 2"),
        (MTX + "2 2 1\n0 1 1\n", 3, "1 to 2"),
        (MTX + "2 2 1\n1 2 -1\n", 3, "negative"),
        (MTX + "2 2 2\n1 2 1\n1 2 1\n", 4, "repeated"),
        ("a,b\nc,d\n", 1, "header, a title or an edge"),
        ("0,1\na,b\n", 1, "header, a title or an edge"),
        ("Map, 2020\n1,2\n", 1, "header, a title or an edge"),
        ("z,\na,b\nb,c\n", 1, "title or an island"),
        ("1,2\nfrom,to\n2,3\n", 1, "above the header"),
        ("from,to\n", 1, "no edge"),
        ("from,to\n1,2\n3", 3, "2 columns.*cut short"),
        ("from,to\n1,2\n2,", 3, "second id is missing"),
        ("from,to\n1,2\n,3\n", 3, "first column"),
        ("from,to\n1,2,3\n", 2, "2 columns"),
        ("from,to\n11,12\n13,1", 3, "may be 11 cut short"),
        ('from,to\na,"b\n', 2, "quotation mark"),
        ("from,to\n1,2\n#2,3\n", 3, "comment or an id"),
        ("from,to\n1,2\nTotal,1\n", 3, "totals"),
        ("from,to\na,b\nc,NA\n", 3, "id or a missing value"),
        ("from,to\n01001,7\n1001,8\n", 3, "same node as '01001' on line 2"),
        ("from,to\nBath,Avon\nbath,Wells\n", 3, "same node as 'Bath'"),
        ("from,to\nBath,Avon\nBath.,Wells\n", 3, "same node as 'Bath'"),
        ("from,to\n1,2\n2,3\nSumme,3\n", 4, "'Summe' is not a plain whole number"),
        ("from;to\n999;1,000\n", 2, "'1,000' is not a plain whole number"),
        ("from,to\n1,\n2,\n", 3, "no edge"),
        ("from,to\n1,1.23457E+11\n", 2, "rounded"),
        ("from;to;weight\n1;2;1,234\n", 2, "decimals or thousands"),
        ("from,to,weight\n1,2,\n", 2, "finite number"),
        ("from,to,touches\n1,2,1\n1,3,0\n", 3, "only 0 and 1"),
        ("id,a,b\n1,5,6\n", 1, "what the 3 columns are"),
        ("0,1,0\n1,0,1\n0,1,0\n", 1, "adjacency matrix"),
        (",a,b\na,0,1\nb,1,0\n", 1, "adjacency matrix"),
        ("from,to\n1,2\n\0\0\0", 3, "not text"),
        ("2\n1 0\n2 0".encode("utf-16")[:-1], 1, "not text"),
        ("1000000000\n1 1\n2\n2 1\n1\n", 5, "1,000,000,000"),
        ("1000000000\n1 1 2\n2 1 1\n", 3, "1,000,000,000"),
        ("1000000000\na\n0\n", 3, "1,000,000,000"),
        ("0 1000000000 m id\n1 1000000000 1\n", 1, "1,000,000,000"),
        (MTX + "1000000000 1000000000 0\n", 2, "1,000,000,000"),
        ("list(num = c(1000000000), adj = c(1))", 1, "1,000,000,000"),
        ("list(num = c(1), adj = 1:999999999)", 1, "too long"),
    ],
)
def test_message_names_the_file_the_line_and_the_cause(path, content, line, cause):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(ValueError, match=rf"map\.txt, line {line}\b.*{cause}"):
        Graph.read(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (gzip.compress(b"1,2\n", mtime=0), {}, "compressed"),
        (b"\xff\xff\xff\xff\x02\0\0\0", {}, 'mode="ascii"'),
        (b"1,2\n", {"format": "GAL"}, "Unknown format"),
        (b"1,2\n", {"format": "gal"}, r"line 1 \(read as GAL\).*number of nodes"),
        (b"1,2\n", {"weighted": True}, "has no weights"),
        (b"from,to,a,b\n1,2,3,4\n", {"weighted": True}, "several columns"),
        (b"from,to\n01,02\n", {"nodes": [1, 2]}, "line 2.*not in nodes: '01', '02'"),
        (b"from,to\n1,2\n", {"nodes": [1, "1", 2]}, "the same in a file"),
        (b"2\na 0\nb 0\n", {"nodes": list("abc")}, "lacks: 'c'"),
        (b"0 3 m id\n1 2 1\n2 1 1\n", {"nodes": [1, 2]}, "counts 3 nodes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_refusals(path, content, options, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        Graph.read(path, **options)


def test_arguments_of_the_wrong_kind(path):
    with pytest.raises(FileNotFoundError):
        Graph.read(path)
    with pytest.raises(TypeError, match="name of a file"):
        Graph.read(3)
    with pytest.raises(TypeError, match="True or False"):
        Graph.read(path, weighted="w")


def sample(path, format):
    """A ring of 12 whose last id is long enough to be cut, and the bytes of its file."""
    nodes = np.arange(12) + (format != "spam")
    graph = Graph.from_edges(list(zip(nodes, np.roll(nodes, 1), strict=True)))
    graph.write(path, format=format)
    return graph, path.read_bytes()


@pytest.mark.parametrize("format", FORMATS[:-1])
def test_no_truncation_gives_another_graph(path, format):
    graph, content = sample(path, format)
    # GWT does not count its links, so only their symmetry shows that some are gone.
    symmetrize = None if format == "gwt" else "union"
    for size in range(len(content)):
        path.write_bytes(content[:size])
        try:
            found = Graph.read(path, symmetrize=symmetrize)
        except ValueError:
            continue
        assert found.nodes.equals(graph.nodes), content[:size]
        assert (found.adjacency != graph.adjacency).nnz == 0, content[:size]


PIECES = [
    *(bytes([byte]) for byte in b"0123456789 \n\r\t,;\"'#%()=:.-\0\xff\xe9"),
    *(b"", b"", b"NA", b"1e999", b"9" * 30, b"9" * 5000, b"c(", b"from", b"to", "²٣".encode()),
]


@pytest.mark.parametrize("format", FORMATS)
def test_fuzz_gives_a_graph_or_a_message_that_names_the_file(path, format):
    rng = np.random.default_rng(FORMATS.index(format))
    graph, content = sample(path, format)
    refused = 0
    for _ in range(250):
        damaged = content[: rng.integers(len(content))] if rng.random() < 0.3 else content
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(len(damaged) + 1)
            piece = PIECES[rng.integers(len(PIECES))]
            damaged = damaged[:at] + piece + damaged[at + rng.integers(3) :]
        path.write_bytes(damaged)
        options = {
            "format": FORMATS[rng.integers(len(FORMATS))] if rng.random() < 0.2 else None,
            "nodes": graph.nodes if rng.random() < 0.2 else None,
            "weighted": [None, None, False, True][rng.integers(4)],
        }
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                Graph.read(path, symmetrize="union", **options)
        except ValueError as error:
            assert re.search(r"map\.txt|never averaged", str(error)), damaged
            refused += 1
    assert refused > 100
