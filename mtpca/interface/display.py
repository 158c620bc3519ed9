"""What `bayes` draws its plots and its report with."""

from mtpca.plots.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    detached_axes,
    literal,
    new_axes,
)
from mtpca.report import Plot, Section, fit_sections, render, write_page
from mtpca.results.naming import variable_labels
