"""The units of feed tables and of measured data, in a header or as Pint's quantities."""

import json

import numpy as np
import pint
import pytest
from usage import attempt, write_case

import transport_fem as tf

UNITS = {"length": "cm", "time": "min", "volume": "mL", "concentration": "mg/L"}
FAST = {"output.plots": False, "output.estimate": False}
Q = pint.Quantity


def fed(folder, text, changes=None, notes=None, **units):
    """The case whose feed is a table with these lines."""
    (folder / "feed.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    keys = {"units": UNITS | units, "boundary.left.table": "feed.csv"} | (changes or {})
    return tf.load_case(write_case(folder / "a.toml", keys), notes=notes)


@pytest.mark.parametrize(
    ("header", "unit", "size"),
    [
        ("time (d)", "a", 1 / 365.25),
        ("time (d)", "month", 12 / 365.25),
        ("t (a)", "d", 365.25),
        ("t [y]", "d", 365.25),
        ("t / a", "d", 365.25),
        ("time_y", "d", 365.25),
        ("Months", "year", 1 / 12),
        ("TIME (HRS)", "min", 60),
        ("T (S)", "min", 1 / 60),
        ("Zeit in Stunden", "min", 60),
        ("Time (min.)", "s", 60),
        ("elapsed time (\u00b5s)", "ms", 1e-3),
        ("t (ka)", "yr", 1e3),
        ("Days since spill", "h", 24),
        ("Day of year", "h", 24),
        ("TimeMin", "s", 60),
        ("time.min", "s", 60),
        ("Time (hours since injection)", "min", 60),
        ("Time (decimal days)", "h", 24),
        ("ET sec", "min", 1 / 60),
        ("time_h_rel", "min", 60),
        ("t (-)", "d", 1),
    ],
)
def test_a_feeds_times_are_converted(header, unit, size, tmp_path):
    problem = fed(tmp_path, f"{header},C|0,1|30,2", time=unit)
    assert problem.boundaries["left"].rows[1] == pytest.approx((30 * size, 2))
    assert not problem.unit_warnings


@pytest.mark.parametrize(
    "word",
    [
        "ms",
        "msec",
        "milliseconds",
        "s",
        "secs",
        "Seconds",
        "sek",
        "Sekunden",
        "mins",
        "Minutes",
        "Minuten",
        "minutos",
        "h",
        "hr",
        "HRS",
        "hours",
        "Std",
        "Stunden",
        "heures",
        "horas",
        "d",
        "Days",
        "Tag",
        "Tage",
        "jours",
        "días",
        "dias",
        "wk",
        "wks",
        "weeks",
        "Wochen",
        "months",
        "Monate",
        "yr",
        "yrs",
        "Years",
        "Jahre",
    ],
)
def test_a_word_for_a_time_means_the_same_in_a_header_and_in_a_key(word, tmp_path):
    problem = fed(tmp_path, f"t ({word}),C|0,1|3,2", {"time.end": f"3 {word}"})
    assert problem.boundaries["left"].rows[1][0] == pytest.approx(problem.time.end, 1e-14)


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"t,{name}|0,0|1,250"
            for name in (
                "C (ug/L)", "C [\u00b5g/l]", "Conc (UG/L)", "C (\u00b5g L\u207b¹)", "C (ppb)",
                "C_ug_L", "C_ugL", "conc_ug_per_L", "TCE ppb", "C / ng/mL", "C in mg/m3", "ug/L",
                "C(out) (ug/L)", "Cr(VI) [ug/L]", "C (ug/L) measured", "ug/L TCE",
                "TCE-ug/L", "TCE..ug.L.", "TCEppb", "TCE{ug/L}", "P ug P/L", "NO3 (ug/L as N)",
                "TCE ug L-1", "MW-1 ug/L", "C at 150 mM (ug/L)", "TCE parts per billion",
                "TCE micrograms per liter", "C/ug L-1",
            )
        ),
        "t,C|min,ug/L|0,0|1,250",
        "t,C|min,mg m-3|0,0|1,250",
        "t,C|0,0 ug/L|1,250 ug/L",
        "t,C|,ug/L|0,0|1,250",
        "t,C|,(\u00b5g/L)|0,0|1,250",
        ",Concentration (ug/L)|t,MW-1|0,0|1,250",
        "All results in ppb|t,MW-1|0,0|1,250",
        "t,Result,Qualifier,Result Units|0,0,J,ug/L|1,250,J,\u00b5g/L",
        "t (min),C (mg/L)|0,0|1,0.25|2,500 ug/L",
        "t,C,ResultUnit|0,0,ug/L|1,250,ug/L",
        "t,C|min,ug/L as N|0,0|1,250",
        "t,C,unit|0,0,ug/L|1,250,ug/L",
        "t,C (Mg/L)|0,0|1,0.25",
        *(
            f"t,{name}|0,0|1,0.25"
            for name in (
                "C(t)", "Fe(III)", "C (in)", "C_m", "C/C0 (-)", "Mg", "PM", "TCE (dissolved)",
                "As (Total)", "C (n=3)", "Bromide (Br)", "[Br]", "Conc (MW-1)", "Benzo(a)pyrene",
                "C at 150 m", "Br 20 cm", "Conc well M", "C/Cin", "PCE/TCE", "IgG (pH 5)",
            )
        ),
    ],
)  # fmt: skip
def test_a_feeds_values_are_converted(text, tmp_path):
    problem = fed(tmp_path, text)
    assert problem.boundaries["left"].rows[1] == pytest.approx((1, 0.25))
    assert not problem.unit_warnings


def test_each_species_and_a_flux_have_their_own_units(tmp_path):
    notes, two = [], {"model.species": ["A", "As(V)"]}
    units = {"A": "uM", "As(V)": "g/L"}
    problem = fed(tmp_path, "t,As(V) (mg/L),A (mM)|0,5,2", two, notes, concentration=units)
    assert problem.boundaries["left"].rows == ((0, 2000, 0.005),)
    assert 'converted the column "A (mM)" from mM into uM' in notes[0]
    problem = fed(tmp_path, "t,J (g/m2/h)|0,6", {"boundary.left.kind": "flux"})
    assert problem.boundaries["left"].rows[0][1] == pytest.approx(6 * 1e3 / 1e4 / 60 * 1e3)


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("t,level (ft)", 'is in "ft", which is not a concentration'),
        ("t,head_m", 'is in "m", which is not a concentration'),
        ("t,C (mM)", 'is in "mM", and no molar mass of C is known'),
        ("t,UV (mAU)", 'is in "mAU", which cannot be converted'),
        ("t,C (RFU)", 'is in "RFU", which cannot be converted'),
        ("t,Lysozyme at 150 mM NaCl", 'is in "150 mM"'),
        ("t,Well 1 ug/L", 'is in "1 ug/L"'),
        ("t,Cond mS/cm", 'is in "mS/cm"'),
        ("t,UV (280 nm) mAU", 'is in "mAU"'),
        ("t,cfu/mL", 'is in "cfu/mL"'),
        ("t,C mg/100mL", 'is in "mg/100mL"'),
        ("t,Tritium TU", 'is in "TU"'),
        ("t,Conc_M", 'is in "M"'),
        ("t,C (10\u207b³ mg/L)", 'is in "10^-3 mg/L"'),
        ("t,C x 1000 (mg/L)", 'is in "x 1000'),
        ("t (10^3 s),C", 'is in "10^3 s"'),
        ("t,B (%)", 'is in "%"'),
        ("t (m),C", 'is in "m", which is not a known unit of time'),
        ("t (PV),C", 'is in "PV"'),
        ("Volume (mL),C", 'is in "mL", which is not a known unit of time'),
        ("Volume,C", "not a known unit of time"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_named(header, warning, tmp_path):
    problem = fed(tmp_path, f"{header}|0,1|1,2")
    assert problem.boundaries["left"].rows == ((0, 1), (1, 2))
    (message,) = problem.unit_warnings
    assert message.startswith("boundary.left.table: ") and warning in message


@pytest.mark.cli
def test_a_warning_on_a_feed_is_in_the_summary(tmp_path):
    fed(tmp_path, "t,C (mM)|0,1", FAST)
    outcome = attempt("run", tmp_path / "a.toml", "--out", tmp_path / "out")
    warnings = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert outcome.status == 0 and '"mM"' in warnings[0] and warnings[0] in outcome.out


def test_a_unit_with_two_meanings_is_refused_unless_it_may_be_the_cases(tmp_path):
    with pytest.raises(tf.InputError, match="thousand or parts per trillion"):
        fed(tmp_path, "t,C (ppt)|0,1")
    assert "trillion" in fed(tmp_path, "t,C (ppt)|0,1", concentration="ng/L").unit_warnings[0]
    with pytest.raises(tf.InputError, match="capital may be meant as a small letter"):
        fed(tmp_path, "t,C (Mg/m3)|0,1", concentration="g/L")


def test_cells_with_a_unit_among_bare_ones_are_converted_into_the_headers(tmp_path):
    problem = fed(tmp_path, "t (h),C (g/L)|0,1|30 min,3|2,500 mg/L|3,2")
    assert problem.boundaries["left"].rows == ((0, 1000), (30, 3000), (120, 500), (180, 2000))


def test_a_start_with_a_unit_is_converted_for_a_table_without_one(tmp_path):
    problem = fed(tmp_path, "t,C|30,1|90,2", {"boundary.left.time_zero": "0.5 h"})
    assert problem.boundaries["left"].rows == ((0, 1), (60, 2))


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    """A case with a feed of 1 mg/L, and its outlet at a feed of 0.4, in minutes and mg/L."""
    case = write_case(tmp_path_factory.mktemp("fit") / "a.toml", {"units": UNITS} | FAST)
    result = tf.run(tf.load_case(case, {"boundary.left.value": 0.4}))
    return case, result.t[10::4], result.outlet[10::4, 0]


def written(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def fitted(case, folder, *files):
    words = [
        *(f"--data={file}" for file in files),
        "--vary",
        "boundary.left.value",
        "--out",
        folder / "out",
    ]
    assert attempt("fit", case, *words).status == 0
    fit = json.loads((folder / "out" / "fit.json").read_text())
    return fit["parameters"]["boundary.left.value"]["value"], fit["warnings"]


@pytest.mark.cli
def test_measured_data_in_other_units_give_the_true_feed(truth, tmp_path):
    case, t, C = truth
    first = written(tmp_path / "a.csv", "t (s),C (ng/mL)", 60 * t, 1e3 * C)
    other = written(tmp_path / "b.csv", "t (h),C (g/L)", t / 60, C / 1e3)
    assert fitted(case, tmp_path, first, other) == (pytest.approx(0.4, 1e-3), [])


@pytest.mark.cli
def test_data_that_are_no_concentrations_are_warned_of(truth, tmp_path):
    case, t, C = truth
    data = written(tmp_path / "a.csv", "t,drawdown (cm)", t, C)
    (warning,) = fitted(case, tmp_path, data)[1]
    assert 'is in "cm", which is not a concentration' in warning
    (warning,) = tf.fit([tf.Experiment(case, data)], vary="boundary.left.value").warnings
    assert 'is in "cm"' in warning
    assert not tf.Experiment(case, data, signal="2*C").warnings


@pytest.mark.cli
def test_files_in_unlike_units_are_warned_of_where_the_case_has_none(truth, tmp_path):
    _, t, C = truth
    files = [written(tmp_path / f"{k}.csv", f"t,C ({k}g/L)", t, C) for k in "mu"]
    (warning,) = fitted(write_case(tmp_path / "a.toml", FAST), tmp_path, *files)[1]
    assert "different units" in warning


@pytest.mark.cli
def test_a_signal_keeps_the_datas_unit_unless_it_is_a_concentration(truth, tmp_path):
    case, t, C = truth
    data = written(tmp_path / "a.csv", "t,C (ug/L)", t, 1e3 * C)
    gained, plain = (tf.Experiment(case, data, signal=signal) for signal in ("1000*C", "C + 1e-3"))
    assert (gained.units, plain.units) == (("ug/L",), ("mg/L",))
    assert gained.measured == pytest.approx(1e3 * plain.measured)


@pytest.mark.verification
def test_a_studys_report_gives_the_rmse_its_unit_and_scale(truth, tmp_path):
    case, t, C = truth
    noisy = 50 * C + 0.1 * (-1) ** np.arange(len(C))
    data = written(tmp_path / "a.csv", "t (min),UV (mAU)", t, noisy)
    fit = tf.fit([tf.Experiment(case, data, signal="50*C")], vary="boundary.left.value")
    residuals = fit.predicted - fit.measured
    rmse = np.sqrt(np.mean(residuals**2))
    fit.save_report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    for text in (f"{rmse:.3g} mAU", f"{100 * rmse / noisy.max():.2g} %"):
        assert text in page and text in fit.report()
    assert "signal (mAU)" in page and rmse == pytest.approx(0.1, 0.1)
    assert page.count('"unit": "mAU"') == 3, "the readings of the data, the fit and the residuals"


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("Column volumes", np.pi),
        ("Bed Volumes", np.pi),
        ("Elution (CV)", np.pi),
        ("Volume (Liters)", 1e3),
        ("Volume (microliters)", 1e-3),
        ("microlitres", 1e-3),
        ("V [cm³]", 1),
        ("vol_uL", 1e-3),
        ("V/L", 1e3),
        ("uL eluted", 1e-3),
        ("VOLUME (ML)", 1),
        ("Volume (gal)", 3785.411784),
        ("Volume", 1),
        ("Volume (eluted)", 1),
        ("Elution volume (Cumulative)", 1),
        ("Volume (ul from injection)", 1e-3),
        ("Volume (2 uL loop)", 1),
        ("Volume (# CV)", np.pi),
        ("Volume (buckets)", None),
        ("Volume (g)", None),
        ("Pore volumes", None),
    ],
)
def test_an_experiments_volumes_are_converted_or_refused(header, size, tmp_path):
    column = tf.Problem(
        tf.Sorption(porosity=0.5), column=tf.Column(1.0, 2.0), phases=[tf.Phase("a", 1.0, 1.0)],
        units=tf.Units(**UNITS),
    )  # fmt: skip
    (data := tmp_path / "a.csv").write_text(f"{header},C\n1,0\n2,1\n", encoding="utf-8")
    if size is None:
        with pytest.raises(tf.InputError, match="not a known unit of volume"):
            tf.Experiment(column, data, axis="volume")
    else:
        assert tf.Experiment(column, data, axis="volume").x == pytest.approx([size, 2 * size])


@pytest.mark.verification
def test_pints_arrays_are_converted(truth):
    case, t, C = truth
    problem, registry = tf.load_case(case), pint.UnitRegistry()
    registry.define("tick = 30 * second")
    fit = tf.fit(
        problem, registry.Quantity(2 * t, "tick"), Q(1e3 * C, "ug/L"), "boundary.left.value"
    )
    assert fit.parameters["boundary.left.value"] == pytest.approx(0.4, 1e-3) and not fit.warnings
    rows = [[Q(60 * a, "s"), Q(b / 1e3, "g/L")] for a, b in zip(t, C, strict=True)]
    experiment = tf.Experiment(problem, rows, window=Q([0, 1], "hour"), delay=Q(6, "s"))
    assert experiment.x == pytest.approx(t)
    assert experiment.measured[:, 0] == pytest.approx(C)
    assert experiment.delay == 0.1


@pytest.mark.verification
def test_durations_and_texts_are_converted(truth):
    problem = tf.load_case(truth[0])
    experiment = tf.Experiment(problem, [["30 s", "5 ug/L"], ["1 min", "1 mg/L"]])
    assert experiment.x.tolist() == [0.5, 1]
    assert experiment.measured[:, 0] == pytest.approx([0.005, 1])
    t = np.round(6e4 * truth[1]).astype("timedelta64[ms]")
    assert tf.fit(problem, t, truth[2], "boundary.left.value").x == pytest.approx(truth[1])


@pytest.mark.verification
def test_pints_arrays_are_warned_of_where_the_case_has_no_units(truth, tmp_path):
    _, t, C = truth
    problem = tf.load_case(write_case(tmp_path / "a.toml", FAST))
    (warning,) = tf.fit(problem, Q(t, "s"), C, "boundary.left.value").warnings
    assert 'the argument t is in "second", but the case has no units.time' in warning


@pytest.mark.cli
def test_an_isotherm_names_the_units_of_its_data(tmp_path):
    C = np.array([1.0, 2.0, 4.0])
    mixed = [Q(1.0, "mg/L"), Q(2000.0, "ug/L"), Q(4.0, "mg/L")]
    fit = tf.fit_isotherm(mixed, Q(3 * C, "mg/g"), "linear")
    assert fit.parameters["coefficient"] == pytest.approx(3)
    assert "C in milligram / liter and q in milligram / gram" in fit.report()
    data = written(tmp_path / "a.csv", "Ce (mM),qe (umol/g)", C, 3 * C)
    outcome = attempt("fit-isotherm", data, "--kind", "linear", "--out", tmp_path / "out")
    assert "C in mM and q in umol/g" in outcome.out


def test_a_numbered_channel_is_found_by_its_name_and_marks_are_no_curves(tmp_path):
    rows = [f'{k}\t{2 * k}\t{k}.5\t{9 + k}\t{k}.2\t"F{k}"' for k in range(3)]
    rows += [f"{k}\t{2 * k}\t{k}.5\t{9 + k}\t\t" for k in range(3, 9)]
    titles = "b:2_Cond\t\tb:2_UV2_260nm\t\tb:2_Fractions\t"
    (data := tmp_path / "a.asc").write_text(
        "\n".join([titles, "ml\tmS/cm\tml\tmAU\tml\t(Fractions)", *rows])
    )
    table = tf.read_table(data, series="UV")
    assert (table.values[0].tolist(), table.units) == ([0.5, 9], ("ml", "mAU"))
    with pytest.raises(tf.InputError, match=r"b:2_Cond, b:2_UV2_260nm\.$"):
        tf.read_table(data, series="pH")
