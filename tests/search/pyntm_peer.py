"""ECMP's loads by pyNTM, a simulator that shares nothing with the package."""

import contextlib
import io

import numpy as np
import pyNTM


class PyNtm:
    def __init__(self, network):
        nodes = [pyNTM.Node(name) for name in network.nodes]
        self.interfaces = [
            pyNTM.Interface(
                f"link {link}", int(network.metrics[link, way]), 1e9, nodes[ends[way]], nodes[ends[1 - way]], link
            )
            for link, ends in enumerate(network.ends)
            for way in (0, 1)
        ]
        demands = {pyNTM.Demand(nodes[a], nodes[b], network.demand[a, b]) for a, b in np.argwhere(network.demand)}
        self.model = pyNTM.FlexModel(set(self.interfaces), set(nodes), demands, set())

    def loads(self, failed_links):
        for arc, interface in enumerate(self.interfaces):
            interface.failed = arc // 2 in failed_links
        with contextlib.redirect_stdout(io.StringIO()):
            self.model.update_simulation()
        return np.array([0.0 if interface.failed else interface.traffic for interface in self.interfaces]).reshape(
            -1, 2
        )
