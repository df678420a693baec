"""`--topology EDGES.csv`."""

import pytest

from dsad.cli.edge_list import topology_edges
from support.command import QUICK


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\nb,c\n",
        b"b,a\nc,b\na,b",
        b"source,target\r\na,b\r\n\r\nb,c\r\n",
        b"Links of the site\nleft;right\na;b\nb;c\n",
        b"Source,Target,Type,Weight\na,b,Undirected,1.0\nb,c,Undirected,1\n",
        b"# from networkx\na b\nb c\n",
        b",From,To,metres\n0,a,b,12\n1,b,c,40\n",
        '"a"\t"b"\n"b"\t"c"\n'.encode("utf-16"),
    ],
)
def test_spellings_of_one_path(tmp_path, content):
    (tmp_path / "edges.csv").write_bytes(content)
    assert topology_edges(str(tmp_path / "edges.csv"), ["a", "b", "c"]) == (("a", "b"), ("b", "c"))


def test_an_accent_matches_however_it_is_encoded(tmp_path):
    (tmp_path / "edges.csv").write_text("a,S\u00fcd\n", encoding="utf-8")
    assert topology_edges(str(tmp_path / "edges.csv"), ["a", "Su\u0308d"]) == (("Su\u0308d", "a"),)


def test_the_file_is_the_graph_that_is_fitted(dsad, files, tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\n")
    by_file, path, ring = (
        dsad("fit", *files, *QUICK, "--json", "--topology", topology).json()
        for topology in ("edges.csv", "path", "ring")
    )
    assert by_file == path != ring


def test_a_first_line_that_may_be_a_mistyped_edge_is_mentioned(dsad, files, tmp_path):
    (tmp_path / "edges.csv").write_text("aa,cc\na,b\nb,c\n")
    assert "line 1, which names no device" in dsad("fit", *files, *QUICK, "--topology", "edges.csv").err


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n", "edges.csv: the graph is disconnected"),
        ("a,b\nb,cc\n", "edges.csv, line 2: 'cc' is not a device. Did you mean 'c'?"),
        ("a,b,c\n", "edges.csv, line 1: an edge is two device ids"),
        ("a,b\nc\n", "edges.csv, line 2: an edge is two device ids"),
        ("a,b\nb,c\nc,c\n", "links 'c' to itself"),
        ("source,target,weight\na,b,1\nb,c,0.5\n", "edges.csv, line 3: the edge is weighted (0.5)"),
        ("Source,Target,Type\na,b,Directed\nb,c,Directed\n", "line 2: the edge is directed"),
        ("a b 2\nb c 3\n", "It has no weight"),
        ("0,1\n1,2\n", "no line names a device"),
        ("", "no line names a device"),
    ],
)
def test_faults(dsad, files, tmp_path, content, cause):
    (tmp_path / "edges.csv").write_text(content)
    assert cause in dsad("fit", *files, *QUICK, "--topology", "edges.csv").error()
