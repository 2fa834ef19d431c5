"""With CI set, a test that skips fails, unless it needs what no fresh machine can install."""

import os

import pytest

EXCUSED = (
    "needs the real reconstructions",
    "needs the collected files",
    "not checking array_api input",  # scikit-learn's, of an interface that we do not offer.
)


def _failed_if_skipped(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if not reason.endswith(EXCUSED):
            report.outcome, report.longrepr = "failed", f"In CI every test must run. {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))
