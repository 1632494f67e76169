"""How a flow sheet is stated, and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

import transport_fem as tf
from transport_fem.models.keys import as_tables, changed
from transport_fem.models.sheet_columns import column_problems
from transport_fem.outputs.folder.case_file import write_case

CASES = ROOT / "benchmarks" / "cases" / "sheets"
ROUTE = "phase.inject.routes.1"


def case(name, changes=None):
    return tf.load_case(CASES / f"{name}.toml", changes)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "recycle",
            {f"{ROUTE}.through": ["tank", "bead"]},
            r'no \[part.bead\]. Did you mean "bed"',
        ),
        (
            "recycle",
            {"phase.recycle.routes.1.through": []},
            "routes.1.through .* loop with no volume",
        ),
        ("recycle", {"part.tank.volume": 0}, "part.tank.volume = 0 is out of range"),
        ("recycle", {"phase.recycle.routes.1.feed": 1}, "feed has nowhere to go"),
        ("recycle", {f"{ROUTE}.through": ["bed", "bed"]}, "bed twice"),
        ("recycle", {f"{ROUTE}.through": ["-tank"]}, "only a column can be passed backwards"),
        ("recycle", {f"{ROUTE}.to": "bed"}, 'to = "bed" is a part'),
        ("recycle", {f"{ROUTE}.feed": [1, 2, 3]}, "routes.1.feed has 3 entries"),
        ("recycle", {f"{ROUTE}.feed.A": -1}, "routes.1.feed is negative for A"),
        ("recycle", {f"{ROUTE}.flow": 1}, "routes.1.flow is not a known key"),
        ("recycle", {"phase.inject.routes": ["tank"]}, "routes is not a list of tables"),
        ("recycle", {"phase.inject.flow_rate": 1}, "flow_rate and routes are both given"),
        ("recycle", {"phase.4.duration": 1}, r"phase.4.routes is missing.*routes = \[\]"),
        ("recycle", {"phase.inject.until_at": "bed"}, "until_at has no effect without until"),
        (
            "recycle",
            {"phase.elute.until": "A > 1", "phase.elute.until_at": "x"},
            "no part and no outlet",
        ),
        (
            "recycle",
            {"phase.recycle.until": "A > 1", "phase.recycle.until_at": "drain"},
            "gets nothing",
        ),
        (
            "recycle",
            {"upstream.1.kind": "mixer", "upstream.1.volume": 1},
            "upstream.* are both given",
        ),
        ("recycle", {"part.bed.kind": "pump"}, "choices are: column, mixer, tube"),
        ("recycle", {"part.bed.set": {"time.end": 1}}, "the same for all parts"),
        ("recycle", {"part.bed.set": {"model.species": ["X"]}}, "the same for all parts"),
        (
            "recycle",
            {"part.bed.set.model.porosty": 0.5},
            'part.bed.set: .* Did you mean "porosity"',
        ),
        ("recycle", {"part.bed.set.model.porosity": 2}, "part.bed.set: model.porosity = 2 is out"),
        ("recycle", {"cycle.repeat": "stedy"}, 'Give a number of cycles, or "steady"'),
        ("recycle", {"cycle.repeat": 0}, "cycle.repeat = 0 is not allowed"),
        ("recycle", {"cycle.rotate": ["bed"]}, "cycle.repeat is missing"),
        (
            "recycle",
            {"cycle.repeat": 2, "cycle.rotate": ["bed", "tank"]},
            "bed and tank, which are not alike. Give equal parts a list of their own",
        ),
        ("recycle", {"cycle.repeat": 2, "cycle.rotate": [["bed"], ["tnk"]]}, 'Did you mean "tank"'),
        ("recycle", {"part.bed.length": "1 cm"}, "write set = { column.length ="),
        ("recycle", {"part.bed.set.length": "1 cm"}, 'names no table.* "column.length"'),
        ("recycle", {"time.end": 10}, "time.end does not go with a flow sheet"),
        ("recycle", {"time.scheme": "midpoint"}, "time.scheme does not go with a flow sheet"),
        ("recycle", {"output.probes": [1.0]}, "output.probes does not go with a flow sheet"),
        ("recycle", {"model.source": "t"}, "model.source depends on t"),
        ("capture-twin", {"phase.wash.routes.2.through": ["-second"]}, "second in both directions"),
        (
            "capture-twin",
            {"part.first.set.column.length": 3},
            "first and second, which are not alike",
        ),
        (
            "capture-twin",
            {"fraction.1.name": "a", "fraction.1.phase": "elute"},
            "a.outlet is missing",
        ),
        ("smb-linear", {"smb.zones": [2, 2, 2]}, "zones has 3 entries"),
        ("smb-linear", {"smb.zones": [2, 0, 2, 2]}, "no column in zone II"),
        ("smb-linear", {"smb.flow_rates.3": 0.1}, "the feed would flow backwards"),
        ("smb-linear", {"smb.flow_rates.4": 0.2}, "the eluent would flow backwards"),
        ("smb-linear", {"phase.1.duration": 1}, r"\[\[phase\]\] and \[smb\] are both given"),
        ("smb-linear", {"cycle.repeat": 2, "cycle.rotate": ["column1"]}, "all its columns rotate"),
    ],
)
def test_a_fault_is_named(name, changes, message):
    with pytest.raises(tf.InputError, match=message):
        case(name, changes)


def test_a_cycle_needs_a_column_or_parts():
    ends = {"left": tf.Inflow(), "right": tf.Outflow()}
    bed = tf.Sorption(porosity=0.5, velocity=1.0)
    with pytest.raises(tf.InputError, match=r"\[cycle\] without routes needs \[column\]"):
        tf.Problem(bed, tf.interval(1.0), ends, phases=[tf.Phase("a", 1.0)], cycle=tf.Cycle(2))


@pytest.mark.parametrize("seed", range(20))
def test_the_routes_of_a_moving_bed_add_up_to_its_zones(seed):
    random = np.random.default_rng(seed)
    rates = random.uniform([2, 0, 2, 0], [3, 2, 3, 2])
    zones = random.integers([1, 1, 1, 0], 4)
    sheet = case(
        "smb-linear", {"smb.flow_rates": rates.tolist(), "smb.zones": zones.tolist()}
    ).sheet
    assert [sheet.most_through(name) for name in sheet.parts] == pytest.approx(
        np.repeat(rates, zones)
    )
    q1, q2, q3, q4 = rates
    first_of_three = f"column{zones[:2].sum() + 1}"
    for is_counted, rate in (
        (lambda route: route.outlet == "extract", q1 - q2),
        (lambda route: route.outlet == "raffinate", q3 - q4),
        (lambda route: any(route.feeds[0]) and route.parts[0] == first_of_three, q3 - q2),
    ):
        assert sum(route.flows[0] for route in filter(is_counted, sheet.routes)) == pytest.approx(
            rate
        )
    assert sheet.rings == (tuple(sheet.parts),) and sheet.repeat is None and sheet.is_flushed


def test_upstream_and_downstream_are_short_for_one_route():
    tubing = {"upstream": [tf.Mixer(1.0), tf.Tube(2.0)], "downstream": [tf.Tube(3.0)]}
    shared = {"column": tf.Column(1.0, 1.0), "cycle": tf.Cycle(2)}
    bed = tf.Sorption(porosity=0.5)
    short = tf.Problem(bed, phases=[tf.Phase("a", 2.0, 0.5, 1.0, feed_to=2.0)], **tubing, **shared)
    parts = {"upstream1": tf.Mixer(1.0), "upstream2": tf.Tube(2.0), "column": tf.ColumnPart()}
    parts["downstream1"] = tf.Tube(3.0)
    route = tf.Route(list(parts), 0.5, 1.0, "outlet", feed_to=2.0)
    spelt = tf.Problem(
        bed, phases=[tf.Phase("a", 2.0, routes=[route])], sheet_parts=parts, **shared
    )
    assert (short.sheet.parts, short.sheet.routes) == (spelt.sheet.parts, spelt.sheet.routes)
    assert replace(short, cycle=None).sheet is None


def test_a_volume_or_a_load_is_that_of_the_first_route():
    changes = {
        "units.concentration": "g/L",
        "phase.wash.duration": "2 CV",
        "phase.joined.duration": "30 g/L resin",
    }
    changes |= {"phase.wash.routes.2.flow_rate": "3 CV/min"}
    sheet = case("capture-twin", changes).sheet
    assert [stage.duration for stage in sheet.process.stages[:2]] == pytest.approx([500, 200])
    assert sheet.routings[1].routes[1].flows == pytest.approx((0.05, 0.05))


OWN = {
    "parameters.k": 2.0,
    "part.bed.set": {
        "column.length": "300 mm",
        "model": {"porosity": "k/4", "kinetics": {"rate": 1.0}},
        "model.isotherm": {"kind": "linear", "coefficient": {"A": 2.0}},
    },
    "part.plain.kind": "column",
    "part.plain.set.model.isotherm": "none",
    "phase.elute.routes": [],
    "phase.inject.routes.1.through": [],
}


def test_a_column_has_keys_of_its_own_and_follows_the_case_in_the_others():
    columns = column_problems(
        changed(case("recycle", OWN), {"parameters.k": 1.0, "model.dispersion": 0.5})
    )
    bed = columns["bed"]
    assert (bed.column.length, bed.model.porosity, bed.model.dispersion) == (30.0, 0.25, 0.5)
    assert bed.model.isotherm == tf.Linear({"A": 2.0}) and bed.model.kinetics == tf.Kinetics(1.0)
    assert columns["plain"].model.isotherm is None and columns["plain"].column.length == 60.0


def test_equal_columns_share_one_problem():
    assert len(set(map(id, column_problems(case("smb-linear")).values()))) == 1


@pytest.mark.parametrize(
    ("name", "changes"), [("recycle", OWN), ("smb-linear", {}), ("capture-twin", {})]
)
def test_a_saved_sheet_loads_as_it_was(name, changes, tmp_path):
    problem = case(name, changes)
    write_case(problem, tmp_path)
    again = tf.load_case(tmp_path / "case.toml")
    assert as_tables(again) == as_tables(problem) and again.sheet == problem.sheet


def test_a_case_of_mixers_needs_no_bed(tmp_path):
    (tmp_path / "case.toml").write_text(
        '[part.tank]\nkind = "mixer"\nvolume = 2\n'
        "[[phase]]\nduration = 1\n"
        'routes = [{ through = "tank", flow_rate = 1, feed = 1, to = "out" }]'
    )
    problem = tf.load_case(tmp_path / "case.toml")
    write_case(problem, tmp_path)
    assert (
        problem.sheet.streams == ["out", "tank"] and tf.load_case(tmp_path / "case.toml") == problem
    )
