"""One self-contained HTML page: the conclusion first, then the evidence."""

from mtpca.report.fit import fit_conclusion, fit_sections, write_report
from mtpca.report.page import Plot, Section, render, write_page

__all__ = ["Plot", "Section", "fit_conclusion", "fit_sections", "render", "write_page", "write_report"]
