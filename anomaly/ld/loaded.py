"""A queue as the compiled solver holds it, and the way back to the caller's states and units."""

import math

import numpy as np

from anomaly.ld import checks, distributions
from anomaly.ld.core.chain import can_overflow, centre, load_counts, restart, workspace
from anomaly.ld.core.laws import Laws, Randomness
from anomaly.ld.core.root import find_root
from anomaly.ld.process import MarkovProcess

Service = float | MarkovProcess

UNBOUNDED = 1e300  # a peak that can be added up


class LoadedQueue:
    """Counts, irreducible where visited, or transition probabilities; and the arrivals and the service."""

    def __init__(self, counts: np.ndarray, laws: Laws, service: Service) -> None:
        if not isinstance(service, MarkovProcess):
            service = checks.number("service", service, 0)
        self.size = len(counts)
        self.chain = workspace(self.size)
        load_counts(self.chain, counts, np.minimum(distributions.peaks(laws), UNBOUNDED))
        self.states = self.chain.states[: self.chain.head["states"][0]]
        self.edges = self.chain.edges[: self.chain.head["edges"][0]]
        self.randomness: Randomness | None = None
        if isinstance(service, float) and distributions.are_fixed(laws):
            self.can_overflow: bool = can_overflow(self.chain, service)
            centre(self.chain, service)
        else:
            server = service if isinstance(service, MarkovProcess) else MarkovProcess([[1.0]], [service])
            self.can_overflow = can_overflow(self.chain, server.sustained_range[0])
            self.randomness = Randomness(laws, server._laws, server._chain())
            largest = distributions.magnitudes(laws)[self.states["label"]].max()
            self.chain.head["scale"] = max(largest, server.mean) or 1.0
        self.scale = float(self.chain.head["scale"][0])
        restart(self.chain)

    def root(self) -> tuple[float, float, bool]:
        """At the present p: theta* in the chain's scale, the excess's slope there, and if it was found."""
        if not self.can_overflow:
            return math.inf, 0.0, True
        theta, slope, found = find_root(self.chain, self.randomness, 0.0, 0.0)
        return max(theta, 0.0), slope, found

    def weight(self, buffer: float) -> float:
        """The buffer in the chain's scale."""
        weight = buffer / self.scale
        if not 1e-100 < weight < 1e100:
            raise ValueError(f"a buffer of {buffer:g} is out of all proportion to rates of {self.scale:g}")
        return weight

    def transitions(self) -> np.ndarray:
        """The present p. States that were never visited have rows of zeros."""
        labels, matrix = self.states["label"], np.zeros((self.size, self.size))
        sources = np.repeat(labels, self.states["stop"] - self.states["first"])
        matrix[sources, labels[self.edges["target"]]] = self.edges["p"]
        return matrix
