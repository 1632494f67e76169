"""The settings that the benchmarks time must meet the errors that they are named for."""

import pytest
from support import ROOT

CASES = sorted(path.stem for path in (ROOT / "benchmarks" / "cases").glob("*.toml"))


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_a_case_meets_its_target(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from entrants import OURS, UNTUNED, entrants

    case, mantissa, exponent = name.rsplit("-", 2)
    wanted = case, float(f"{mantissa}-{exponent}")
    own = [e for e in entrants() if (e.case, e.target) == wanted and e.solver in (OURS, UNTUNED)]
    assert own
    for one in own:
        one()
        assert 0 < one.error <= one.target, one.solver
