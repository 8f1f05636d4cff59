"""Structural mechanics: a direct-stiffness truss solver, and two classic trusses built on it."""

from fe_models.ten_bar import ten_bar_deflection, ten_bar_limit_state, ten_bar_truss
from fe_models.truss import MechanismError, Truss, TrussResponse
from fe_models.twenty_three_bar import (
    twenty_three_bar_deflection,
    twenty_three_bar_limit_state,
    twenty_three_bar_truss,
)

__all__ = [
    "MechanismError",
    "Truss",
    "TrussResponse",
    "ten_bar_deflection",
    "ten_bar_limit_state",
    "ten_bar_truss",
    "twenty_three_bar_deflection",
    "twenty_three_bar_limit_state",
    "twenty_three_bar_truss",
]
