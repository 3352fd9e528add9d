"""The layers of a graph convolutional network (Kipf and Welling, 2017), with given weights.

python examples/feature_propagation.py

A layer is H' = max(0, S H W). S is the adjacency matrix with a loop at each vertex, divided on both
sides by the root of the degrees. The hook hands each layer's W to the vertices.
"""

import numpy as np

import vertexadmm as vx

WIDTH = 4


class Convolution(vx.Program):
    features = vx.VertexField(float, shape=WIDTH)
    matrix = vx.Parameter(np.eye(WIDTH))
    layers = vx.Parameter(np.zeros((0, WIDTH, WIDTH)))
    empty, visits_all = np.zeros(WIDTH), True

    def scale(self, vertex):
        return (self.in_degree[vertex] + 1) ** -0.5

    def gather(self, v, edge, other):
        return self.scale(other) * self.features[other]

    def apply(self, v, total):
        mean = self.scale(v) * (total + self.scale(v) * self.features[v])
        for k in range(WIDTH):
            self.features[v][k] = max((mean * self.matrix[:, k]).sum(), 0.0)

    def between(self, run):
        if run.iteration == len(self.layers):
            run.stop()
        else:
            self.matrix = self.layers[run.iteration]


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    ring = vx.Graph(np.arange(6), (np.arange(6) + 1) % 6, undirected=True)
    features, layers = generator.random((6, WIDTH)), generator.normal(size=(2, WIDTH, WIDTH))
    print(vx.run(Convolution(features=features, layers=layers), ring).to_frame())
