"""Four small real tables. `README.md` in this folder gives their sources and licences."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

__all__ = ["load_pbc", "load_rodents", "load_votes", "load_zoo"]


def _load(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_zoo() -> pd.DataFrame:
    """101 animals: a name, 15 yes/no traits, the number of legs, and the kind of animal.

    By Richard Forsyth, from the UCI Machine Learning Repository (CC BY 4.0), as in R's mlbench.

    Returns
    -------
    DataFrame
        One row per animal.

    Examples
    --------
    >>> import mtpca
    >>> mtpca.datasets.load_zoo().shape
    (101, 18)
    """
    return _load("zoo")


def load_pbc() -> pd.DataFrame:
    """418 patients with primary biliary cirrhosis: signs, laboratory values, stage and follow-up.

    From the Mayo Clinic trial (Fleming and Harrington, 1991), as in R's survival (LGPL).

    Returns
    -------
    DataFrame
        One row per patient. Some values are missing.

    Examples
    --------
    >>> import mtpca
    >>> mtpca.datasets.load_pbc().shape
    (418, 20)
    """
    return _load("pbc")


def load_rodents() -> pd.DataFrame:
    """Catches of 23 species of desert rodents on 24 plots in 6 periods. `months` is the trapping effort.

    The Portal Project's teaching data (Ernest, Brown, Valone and White; CC0), as in R's ratdat,
    summed by plot and period.

    Returns
    -------
    DataFrame
        One row per plot and period.

    Examples
    --------
    >>> import mtpca
    >>> mtpca.datasets.load_rodents().shape
    (144, 28)
    """
    return _load("rodents")


def load_votes() -> pd.DataFrame:
    """435 members of the US House of Representatives: their party and 16 votes of 1984.

    Congressional Voting Records, from the UCI Machine Learning Repository (CC BY 4.0), as in R's mlbench.

    Returns
    -------
    DataFrame
        One row per member. A vote is "y", "n" or missing.

    Examples
    --------
    >>> import mtpca
    >>> mtpca.datasets.load_votes().shape
    (435, 17)
    """
    return _load("votes")
