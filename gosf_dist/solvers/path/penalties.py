"""Penalties on standardised coefficients, each as a weighted L1 term plus a ridge term."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats

PENALTIES = ("lasso", "elastic-net", "scad", "mcp")
MIXING = 0.5  # the elastic net's share of L1
SCAD_SHAPE = 3.7
MCP_SHAPE = 3.0


@dataclass(frozen=True)
class Penalty:
    name: str = "lasso"
    outcome_sd: float = 1.0  # glmnet's ridge term is on the scale of a standardised Gaussian outcome

    @property
    def convex(self) -> bool:
        return self.name in ("lasso", "elastic-net")

    def entry(self, lambda_: float) -> float:
        """The gradient that a feature at zero must exceed to enter."""
        return lambda_ * MIXING if self.name == "elastic-net" else lambda_

    def ridge(self, lambda_: float) -> float:
        return (lambda_ - self.entry(lambda_)) / self.outcome_sd

    def slopes(self, lambda_: float, coefficients: Floats) -> Floats:
        """The L1 weights. SCAD and MCP are concave, so their tangent here lies above them everywhere."""
        if self.name == "scad":
            return np.clip((SCAD_SHAPE * lambda_ - np.abs(coefficients)) / (SCAD_SHAPE - 1), 0, lambda_)
        if self.name == "mcp":
            return np.maximum(lambda_ - np.abs(coefficients) / MCP_SHAPE, 0)
        return np.full(len(coefficients), self.entry(lambda_))
