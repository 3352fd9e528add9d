"""Alternating least squares: explain each rating as a user's vector times an item's.

    vertexadmm run examples/alternating_least_squares.py ratings.csv --iterations 20

Each line of the file is a user, an item and a rating. With one side fixed, the best vector for a
vertex of the other solves a small linear system, whose terms it gathers.
"""

import numpy as np

import vertexadmm as vx

RANK = 3


def normal_equations(vector, rating):
    return np.outer(vector, vector), rating * vector


class Model(vx.Program):
    taste = vx.VertexField(shape=RANK, side="left")
    traits = vx.VertexField(shape=RANK, side="right")
    regularisation = vx.Parameter(0.01)
    empty = (np.zeros((RANK, RANK)), np.zeros(RANK))
    visits_all = True

    def best_fit(self, total):
        return np.linalg.solve(total[0] + self.regularisation * np.eye(RANK), total[1])


class FitUsers(Model):
    side = "left"

    def gather(self, v, edge, other):
        return normal_equations(self.traits[other], self.weight[edge])

    def apply(self, v, total):
        self.taste[v] = self.best_fit(total)


class FitItems(Model):
    side = "right"

    def init(self, v):
        self.traits[v] = np.cos((self.number[v] + 1) * np.arange(RANK) ** 1.5)

    def gather(self, v, edge, other):
        return normal_equations(self.taste[other], self.weight[edge])

    def apply(self, v, total):
        self.traits[v] = self.best_fit(total)


class AlternatingLeastSquares(Model):
    steps = (FitUsers, FitItems)
    most_rounds = 100

    def between(self, run):
        if run.iteration >= self.most_rounds and not run.limit:
            run.stop("iteration_limit")


if __name__ == "__main__":
    users, items = ["ada", "ada", "bo", "bo", "cy"], ["tea", "jam", "tea", "rye", "jam"]
    graph = vx.Graph.from_edges(users, items, weights=[5, 1, 4, 2, 3], bipartite=True)
    print(vx.run(AlternatingLeastSquares(), graph, iterations=20).to_frame("left"))
