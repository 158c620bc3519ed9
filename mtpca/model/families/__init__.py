"""The families, one a file, and the table that lists them."""

from mtpca.model.families.base import Family
from mtpca.model.families.bernoulli import Bernoulli
from mtpca.model.families.beta import Beta
from mtpca.model.families.categorical import Categorical
from mtpca.model.families.exponential import Exponential
from mtpca.model.families.gamma import Gamma
from mtpca.model.families.gaussian import Gaussian
from mtpca.model.families.lognormal import Lognormal
from mtpca.model.families.negative_binomial import NegativeBinomial
from mtpca.model.families.ordinal import Ordinal
from mtpca.model.families.poisson import Poisson
from mtpca.model.families.zero_inflated_lognormal import ZeroInflatedLognormal
from mtpca.model.families.zero_inflated_poisson import ZeroInflatedPoisson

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
