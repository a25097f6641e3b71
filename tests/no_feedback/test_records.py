"""The manual's table of records says what its certificates prove."""

import re
from pathlib import Path

import pytest

from fsc_gym.bounds.checking.statement import confirmed_title
from fsc_gym.certificate.checker import check, load

DOCS = Path(__file__).parents[2] / "docs"
ROWS = re.findall(
    r"^\| \[?`(.+?)`(?:\]\((.+?)\))? \| (\S+) to (\S+) \| \S+ \| (\S+) to (\S+) \|",
    (DOCS / "guides/no-feedback.md").read_text(encoding="utf-8"),
    re.MULTILINE,
)


def test_every_interval_overlaps_its_record_and_is_narrower():
    assert len(ROWS) == 10
    for _, _, *ends in ROWS:
        lower, upper, record_lower, record_upper = map(float, ends)
        assert max(lower, record_lower) <= min(upper, record_upper)
        assert upper - lower < record_upper - record_lower


@pytest.mark.parametrize("row", [row for row in ROWS if row[1]], ids=lambda row: row[0])
def test_a_shipped_certificate_proves_its_row(row):
    document = load(DOCS / "guides" / row[1])
    verdict = check(document)
    assert (confirmed_title(document), verdict.lower, verdict.upper) == (row[0], *row[2:4])
    assert "without feedback" in verdict.question
