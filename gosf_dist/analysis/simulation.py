from gosf_dist.api.simulation import DESIGNS, sheet_path, simulate, simulated

__all__ = ["DESIGNS", "sheet_path", "simulate", "simulated"]
