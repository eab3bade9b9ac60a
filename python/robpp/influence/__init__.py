"""Influence functions, asymptotic variances and efficiencies at the normal model.

Each function takes a fitted model, or a theory object that stands for given parameters.

>>> theory = PursuitTheory([2.0, 1.0], scale="qn")
>>> influence_function(theory, [[1e6, 0.0]]).eigenvalues.round(2)
array([[ 8.28, -1.62]])
>>> round(pursuit_efficiency("qn").eigenvector, 2)
0.67
"""

from robpp.influence._base import Influence, TheoryWarning, Uncertainty
from robpp.influence._biweight import MMEfficiency, mm_efficiency
from robpp.influence._models import asymptotic_variances, influence_function, standard_errors
from robpp.influence._scales import (
    PursuitEfficiency,
    pursuit_efficiency,
    scale_influence,
    scale_influence_derivative,
)
from robpp.influence._theories import CommonTheory, MMTheory, PursuitTheory

__all__ = [
    "CommonTheory",
    "Influence",
    "MMEfficiency",
    "MMTheory",
    "PursuitEfficiency",
    "PursuitTheory",
    "TheoryWarning",
    "Uncertainty",
    "asymptotic_variances",
    "influence_function",
    "mm_efficiency",
    "pursuit_efficiency",
    "scale_influence",
    "scale_influence_derivative",
    "standard_errors",
]
