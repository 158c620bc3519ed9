"""The families, one a file, and the table that lists them."""

from mtpca.families.base import Family
from mtpca.families.bernoulli import Bernoulli
from mtpca.families.beta import Beta
from mtpca.families.categorical import Categorical
from mtpca.families.exponential import Exponential
from mtpca.families.gamma import Gamma
from mtpca.families.gaussian import Gaussian
from mtpca.families.lognormal import Lognormal
from mtpca.families.negative_binomial import NegativeBinomial
from mtpca.families.ordinal import Ordinal
from mtpca.families.poisson import Poisson
from mtpca.families.zero_inflated_lognormal import ZeroInflatedLognormal
from mtpca.families.zero_inflated_poisson import ZeroInflatedPoisson

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Exponential(),
        Poisson(),
        Bernoulli(),
        Lognormal(),
        Gamma(),
        NegativeBinomial(),
        ZeroInflatedPoisson(),
        Ordinal(),
        Categorical(),
        ZeroInflatedLognormal(),
        Beta(),
    )
}
PAPER_FAMILIES = ("gaussian", "exponential", "poisson", "bernoulli")

__all__ = ["FAMILIES", "PAPER_FAMILIES", "Family"]
