import numpy as np


def read_cost_matrix(path: str) -> np.ndarray:
    return np.load(path) if str(path).endswith(".npy") else np.loadtxt(path, delimiter=",")
