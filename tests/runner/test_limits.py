import re

from helpers import ROOT

from dendrosim.support import limits


def test_the_manual_states_every_limit():
    rows = [row for row in (ROOT / "docs/limits.md").read_text().splitlines() if row[:1] == "|"]
    stated = [
        int(number.replace(",", "")) * (2**20 if unit else 1)
        for number, unit in re.findall(r"(\d[\d,]*\d)( MiB)?", " ".join(rows))
    ]
    for name in filter(str.isupper, vars(limits)):
        assert getattr(limits, name) in stated, name
        stated.remove(getattr(limits, name))  # Two limits of one size need two entries.
