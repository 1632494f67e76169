"""The page of a run."""

from transport_fem.report.page.run import in_notebook as notebook_html
from transport_fem.report.page.run import write_report

__all__ = ["notebook_html", "write_report"]
