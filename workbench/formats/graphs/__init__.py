"""The formats that are no tables: GML, GraphML, node-link JSON, networkx, SNDlib and REPETITA."""
