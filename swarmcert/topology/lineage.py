"""The family tree of a run's parts: which split from which, and which merged."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx


def lineage_graph(records: Iterable[Mapping[str, Any]]) -> nx.DiGraph:
    """A node `"flock/set/number"` for each part between two changes, and an edge for each descent.

    Nodes have `flock`, `set`, `start`, `share` and, once over, `end`; edges have `type` and `time`.
    """
    graph = nx.DiGraph()
    for record in records:
        flock, kind, time = record["flock"], record["set"], record["time"]
        parents = [f"{flock}/{kind}/{number}" for number in record["parents"]]
        # A change is dated from its onset, which may precede the one that was confirmed before it.
        time = max([time, *(graph.nodes[parent]["start"] for parent in parents)])
        graph.add_nodes_from(parents, end=time)
        for number, share in zip(record["children"], record["shares"], strict=True):
            child = f"{flock}/{kind}/{number}"
            graph.add_node(child, flock=flock, set=kind, start=time, share=share)
            graph.add_edges_from(((parent, child) for parent in parents), type=record["type"], time=time)
    return graph
