"""Edges as pandas and NetworkX hold them."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


def frame_of(
    names: list[str], source: np.ndarray, target: np.ndarray, columns: dict[str, np.ndarray]
) -> "pd.DataFrame":
    import pandas as pd

    labels = np.array(names, dtype=object)
    return pd.DataFrame({"source": labels[source], "target": labels[target], **columns})


def digraph_of(names: list[str], edges: "pd.DataFrame") -> "nx.DiGraph":
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records"))
    return graph
