"""What a column's name says about it, and the words for units of time."""

from __future__ import annotations

import re
import unicodedata

from transport_fem.base.unit_registry import conversion_factor

TIME_NAMES = ("t", "time", "elapsed time", "zeit", "temps", "tiempo", "tempo")
CONCENTRATION_NAMES = ("C", "Ce", "Ceq", "C_e", "C_eq", "conc", "concentration")
USUAL_TIME_UNITS = ("ms", "s", "min", "h", "d", "week", "month", "year")

# These tell a column of times by its name. Pint would also take Cs, Pa and Na for units of time.
_TIME_WORD = re.compile(
    r"ms|msecs?|milliseconds?|s|secs?|seconds?|sek|sekunden|mins?|minutes?|minuten|minutos"
    r"|h|hrs?|hours?|std|stunden|heures|horas|d|days?|tage?|jours|d[ií]as|wks?|weeks?|wochen"
    r"|months?|monate|yrs?|years?|jahre"
)
UNIT = re.compile(
    r"(?!C/C)[^\W\d]{1,5}/\w{1,5}|s|secs?|seconds|mins?|minutes|h|hrs?|hours|d|days?|weeks?"
    r"|months|yrs?|years"
    r"|[m\u00b5\u03bcu]?[lL]|[m\u00b5\u03bcun]M|m?AU|a\.u\.|pp[mbt]|[cm]m|k?Pa|bar|\u00b0[CF]"
)
_DATE = r"dates?|datum|fecha|date ?time|time ?stamp|zeitstempel|epoch|unix|日付|日時|日期|дата"
_TIME = rf"\w*(time|zeit)|temps|tiempo|tempo|elapsed|duration|dauer|時間|时间|время|{_DATE}"
_INTERVAL = r"(time ?)?(step|interval)|dt|delta ?t|to|end|stop"
_VOLUME = (
    r"((pore|bed|column|elution|eluted|effluent|retention|total|cum|cumulative|number|of) )*"
    r"(volumes?|volumen|vol|pvs?|bvs?|cvs?|ml)( (ml|l|in|eluted|passed|treated))*"
)
_ERROR = (
    r"r?sd|s d|sem|s e|std|stdevp?|stddev|stderr|stabw|dev|deviation|standardabweichung|err|errors?"
    r"|fehler|unc|uncertainty|sigma|\u03c3|variance|mdl|lod|loq|(detection|reporting) limit"
)
_CONDITION = (
    r"ph|temp|temperatur[ea]?|pressure|druck|flow(?! through)|flowrate|discharge|depth"
    r"|(^|water )level|orp|redox|battery|dilution"
)
_SERIES = (
    r"series|serie|run|experiment|exp|versuch|well|borehole|site|location|station|analyte|species"
    r"|compound|component|parameter|variable|curve|trace|channel|detector|sensor|(ad)?sorbent"
    r"|material|soil|resin|column|treatment|scenario|dataset"
)
_LABEL = (
    rf"{_SERIES}|samples?|probe|id|name|label|no|nr|number|index|row|point|scan|record|code|vial"
    r"|tube|bottle|flask|fraction|position|rep|replicate|batch|group|type|condition|phase|step|stage|mode"
    r"|event|state|status|flags?|qualifier|quality|qc|units?|einheit|operator|analyst|user|method"
    r"|tz|zone|buffer|solution|solvent|eluent|valve|notes?|remarks?|comments?|description|bemerkung|kommentar"
)
_AMOUNT_PER_VOLUME = re.compile(r"(g|mol|eq) ?(/ ?|\W)[mdc]?([lL]|m3)|pp[mb]|\b[m\u03bcun]M\b|mAU")


def folded(name: str) -> str:
    """A name in lower case, with plain letters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def stem(name: str) -> str:
    """A name without its unit."""
    return re.split(r" ?[(\[]| / |, ", folded(name), maxsplit=1)[0]


def words(name: str) -> list[str]:
    """The runs of letters in a name, without its unit."""
    return re.findall(r"[^\W\d_]+", stem(name))


def _has(pattern: str, name: str) -> bool:
    """Whether a pattern matches whole words of a name, without its unit."""
    return bool(re.search(rf"\b({pattern})\b", " ".join(words(name))))


def _bracketed(name: str) -> str:
    """The text within the first brackets of a name, or ""."""
    match = re.search(r"[(\[](?:in )?(.*?)[)\]]", name)
    return match[1] if match else ""


def is_time_word(text: str) -> bool:
    """Whether a word is a common name for a unit of time."""
    return bool(_TIME_WORD.fullmatch(folded(text).strip("()[]. ")))


def time_unit(text: str) -> str | None:
    """The unit of time that a text spells, under its usual name; None if it spells none."""
    word = text.strip("()[]. ")
    if is_time_word(word) or len(word) == 1:
        word = folded(word)
    if conversion_factor(word, "s") is None:
        return None
    return next((usual for usual in USUAL_TIME_UNITS if conversion_factor(word, usual) == 1), word)


def seconds_in(unit: str) -> float:
    """The size in seconds of a unit that `time_unit` has given."""
    size = conversion_factor(unit, "s")
    assert size
    return size


def is_temperature(name: str) -> bool:
    """Whether a name's unit is one of temperature, or else the percent of a transmittance."""
    return bool(re.search(r"[\u00b0\u02da%]|deg|celsius|[(\[/_ ]o?[ckf][)\]]?$", folded(name)))


def is_time(name: str) -> bool:
    """Whether a name is a time's: "t", "R.Time (min)", "Date", "Minutes", but not "Day 1"."""
    first, *rest = words(name) or [""]
    if first in ("t", "rt"):
        return not is_temperature(name) and all(word == "in" or is_time_word(word) for word in rest)
    counted = len(first) > 1 and first not in ("ms", "std", "month") and is_time_word(first)
    counted &= not re.search(r"^\w+ ?\d+$|^second .", stem(name))
    unit = _bracketed(name)
    in_time = unit.islower() and is_time_word(unit) and not is_interval(name)
    in_time &= not unit.startswith(("ms", "milli"))
    return (counted or in_time or _has(_TIME, name)) and not is_concentration(name)


def is_interval(name: str) -> bool:
    """Whether a name is that of a row's length or end, as "Step (s)", or of milliseconds."""
    return name == "ms" or bool(re.fullmatch(_INTERVAL, stem(name)))


def is_date(name: str) -> bool:
    """Whether a name promises dates."""
    return _has(_DATE, name)


def is_volume(name: str) -> bool:
    """Whether a name is a volume's, as "ml" or "pore volumes", which often stand for the time."""
    symbol = stem(name) == "v" and re.fullmatch(r".?l|c?m3", folded(_bracketed(name)))
    return bool(symbol or re.fullmatch(_VOLUME, " ".join(words(name)))) and "%" not in name


def is_load(name: str) -> bool:
    """Whether a name is that of the load fed so far, which has a concentration's unit."""
    return _has(r"load\w*|throughput", name)


def is_axis(name: str) -> bool:
    """Whether a name is a time's or a volume's, against which a curve would be drawn."""
    return is_time(name) or is_volume(name)


def is_concentration(name: str) -> bool:
    """Whether a name has the symbol, the word or the unit of a concentration."""
    symbol = words(name)[:1] in (["c"], ["ce"], ["ceq"], ["cw"], ["caq"], ["cin"], ["cout"])
    unit = _AMOUNT_PER_VOLUME.search(unicodedata.normalize("NFKC", name))
    return "\u00b0" not in name and bool(symbol or unit or _has(r"conc\w*|konz\w*", name))


def is_initial(name: str) -> bool:
    """Whether a name is that of a batch's concentration at its start, not in equilibrium."""
    symbol = re.fullmatch(r"c_?(0|o|i|ini|init)", stem(name))
    return bool(symbol) or _has(r"init\w*|start", name) or is_inlet(name)


def is_inlet(name: str) -> bool:
    """Whether a name is that of what is fed, such as "Cin" or "Influent"."""
    symbol = re.fullmatch(r"c[ _]?(0|in)", stem(name))
    return bool(symbol) or (
        _has("influent|inlet|inflow|feed|zulauf", name) and "/" not in stem(name)
    )


def is_outlet(name: str) -> bool:
    """Whether a name is that of what comes out, such as "Cout" or "Effluent"."""
    return _has("c ?out|effluent|outlet|outflow|eluate|ablauf", name)


def is_sorbed(name: str) -> bool:
    """Whether a name is a sorbed amount's: "qe", "Cs", "amount adsorbed", but not "Ce/qe"."""
    in_solution = words(name)[:1] in (["cs"], ["c"], ["s"]) and re.search(r"/l\b", folded(name))
    if in_solution or _has(r"model|fit|fitted|calc\w*|pred\w*", name):
        return False
    symbol = re.fullmatch(r"(q_?(e|eq|s|ads)?\*?|c_?s|s|x/m)([ _].*)?", stem(name))
    # Moles per kilogram may be those of the water.
    unit = re.fullmatch(r".?(g|mol|eq) ?/ ?g|.?g ?/ ?kg", folded(_bracketed(name)))
    per_solid = unit and not is_concentration(name)
    return bool(symbol or per_solid) or _has(
        r"(ad)?sorbed|bound|capacity|uptake|loading|beladung", name
    )


def is_error(name: str) -> bool:
    """Whether a name is that of a scatter, a detection limit or a number of replicates."""
    named = re.search(rf"\b({_ERROR})( of .*| \w+)?$", " ".join(words(name)))
    if named or re.search(r"\b(SE|se|CI)\b|\bCV ?\(?%", name.replace("_", " ")):
        return "\u00b1" not in name[1:] and "+/-" not in name[1:]
    return name.startswith(("\u00b1", "+/-", "+-")) or name == "n"


def is_condition(name: str) -> bool:
    """Whether a name is that of a logged condition, such as the pH or the temperature."""
    degrees = words(name)[:1] in (["t"], ["c"]) and "\u00b0" in name
    flow = re.fullmatch(r"(.?l|c?m3) ?/ ?(s|min|h|d)", folded(_bracketed(name)))
    return degrees or (bool(flow or _has(_CONDITION, name)) and not is_concentration(name))


def is_label(name: str) -> bool:
    """Whether a name is that of a column which identifies a row's sample, or remarks on it."""
    measured = (
        is_concentration(name) or is_sorbed(name) or is_axis(name) or stem(name) != folded(name)
    )
    return name == "#" or (_has(_LABEL, name) and not measured)


def is_numbered(name: str) -> bool:
    """Whether a name is one of several alike, such as "Well 1" or "Sensor B"."""
    return bool(re.search(r"(\d| [a-z])$", stem(name)))


def mentions(name: str, species: str) -> bool:
    """Whether a name holds that of a species, as "C_Na", "Na+ (mM)", "[Na]" and "C(Na)" do."""
    ion = rf"{re.escape(species)}(\d?[+-]|[\u00b2\u00b3]?[\u207a\u207b])?"
    return bool(re.search(rf"(^|[ _]){ion}($|[ _])|^[cC]?[(\[]{ion}[)\]]", name))


def is_position(name: str) -> bool:
    """Whether a name is a label or a condition against which a curve may well be drawn."""
    return _has("fraction|depth|position", name)


def is_series(name: str) -> bool:
    """Whether a name is that of a label with a curve for each value, such as "Run" or "Well"."""
    return bool(re.fullmatch(rf"({_SERIES})( (id|name|no|nr|number))?", " ".join(words(name))))
