"""How plant systems spell column names, states, numbers and times.

Words are compared after `normalise`. The regular expressions are valid in both Python and Arrow.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=2**16)
def normalise(text: str) -> str:
    """Reduce text to its letters and digits, in lower case and without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text.casefold()) if char.isalnum())


def _words(text: str) -> frozenset[str]:
    return frozenset(map(normalise, text.split()))


TIME = _words("""
    time times timestamp timestamps datetime date dateandtime datetimestamp timestring tstamp ts t dt epoch
    epochtime unix unixtime localtime utc eventtime sampletime logtime sourcetimestamp
    zeit zeitstempel zeitpunkt datum datumzeit datumuhrzeit uhrzeit heure dateheure horodatage temps
    fecha hora fechahora tiempo ora dataora datahora tijd tid czas время дата датавремя 时间 日期 時間 時刻 日時 시간
""")
_TIME_SUFFIX = re.compile(r"(utc|gmt|local|epoch|unix|[mun]?s|sec|seconds|millis|milliseconds)+$")
MILLISECONDS = _words("millitm msec millis millisecond milliseconds")
CALENDAR = [
    _words("year yyyy jahr"),
    _words("month monat"),
    _words("day tag"),
    _words("hour stunde"),
    _words("minute"),
    _words("second sekunde"),
]
SHORT_CALENDAR = [
    _words("yy yr"),
    _words("mm mo mon"),
    _words("dd dy"),
    _words("hh hr h"),
    _words("mm mn mi min minutes"),
    _words("ss sec seconds"),
]
DAY_OF_YEAR = _words("doy dayofyear yday jday julianday julian")
WEEKDAY = _words("weekday dayofweek dow wochentag")

START = _words(
    "start starttime startdate startedat started begin beginning from onset beginn anfang von début inicio"
)
END = _words("end endtime enddate endedat ended stop stoptime finish to until ende bis fin")
NOTE = _words("""
    note notes comment comments remark remarks description message reason cause operator
    bemerkung kommentar notiz beschreibung commentaire comentario
""")

# In order of preference, for files that have several.
TAG = tuple(
    """
    tagname tagpath varname variablename field tag path pointname sensorname itemname signalname channelname
    sensor variable signal point metric parameter channel item itemid nodeid datapoint messstelle name
    tagid sensorid pointid tagindex entityid key series measurement id
    """.split()  # noqa: SIM905
)
VALUE = _words("""
    value values varvalue vvalue tagvalue val reading wert messwert valeur valor valore значение
    floatvalue intvalue doublevalue realvalue boolvalue booleanvalue numericvalue stringvalue
""")
UNIT = _words("unit units uom engunits einheit")

QUALITY = _words("quality qualitycode opcquality dataquality qualität qualité calidad dataintegrity qc q")
VALIDITY = _words("validity valid isvalid good isgood gültig")
STATUS = _words("status statuscode sts flag")
GOOD = ("good", "ok", "true", "valid", "gut", "bon", "buen", "yes")
BAD = ("bad", "uncertain", "questionable", "false", "invalid", "error", "stale", "schlecht", "no")

COUNTER = _words("""
    row rows rowno rownum rownumber rowid rowindex record recordno recordnumber recordid recno recnum rn index
    idx id no nr n num number line seq sequence sample sampleno samplenumber scan counter lfdnr zeile
    entryid unnamed0 indexlevel0
""")

LABEL = _words("""
    label labels anomaly anomalies isanomaly anomalous anomalylabel anomalyflag attack isattack attflag
    attackflag attacklabel normalattack incident isincident incidentflag outlier isoutlier groundtruth
    faultlabel isfault faultnumber
""")
OTHER_LABELS = _words("changepoint ischangepoint")
PERHAPS_LABEL = _words("fault failure class target y")
NORMAL_WORDS = _words("normal ok no false none good healthy benign nominal noattack")
INCIDENT_WORDS = _words("attack anomaly anomalous abnormal incident fault faulty failure yes true bad")

ON = _words("""
    on true yes active open opened running run started start enabled high energized energised auto automatic
    remote alarm fault tripped ein an wahr ja auf offen läuft aktiv marche vrai oui ouvert encendido abierto
    verdadero aan occupied вкл истина
""")
OFF = _words("""
    off false no inactive closed close shut stopped stop disabled low deenergized deenergised manual local
    normal ok idle notrunning aus falsch nein zu geschlossen steht inaktiv arrêt faux non fermé apagado
    cerrado falso uit unoccupied выкл ложь
""")

# Any word in place of a number is a missing reading. These are so usual that a note about them is enough.
NO_READING = _words("""
    nan na null none nil missing nodata nv value div0 ref num name inf infinity undefined bad badinput
    iotimeout shutdown commfail scanoff ptcreated configure calcfailed intfshut notconnect overrange underrange
    outofserv error err timeout offline invalid
""") | {""}

SUMMARY = _words("""
    total totals sum summe gesamt average avg mean mittelwert min minimum max maximum count stddev median
""")
UNITS = _words("""
    unit units m mm cm km m3 m3h m3s m3d ls lmin lh gpm mgd bar mbar barg psi psig pa hpa kpa mpa c degc f degf k
    v mv kv a ma w kw mw kwh hz rpm ph ntu mgl ppm ppb uscm μscm kg kgh kgs th s ms h min pct percent bool onoff
    avg smp tot max ts rn
""") | {""}

_MONTH_NAMES = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
MONTHS = {normalise(name): month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

NUMBER = (
    r"^(?P<sign>[-+]?) ?(?P<digits>[.,]?[0-9](?:[.,]?[0-9]|[ '’][0-9]{3})*\.?)(?P<power>(?:[eE][-+]?[0-9]+)?)"
    r" ?(?P<unit>(?:[A-Za-z%°‰μΩ][^ ,;|\t\n]{0,11}(?: [A-Za-z]{1,3})?)?)$"
)

# Times are matched in lower case.
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?:[:.h-](?P<minute>[0-9]{1,2})(?:[:.-](?P<second>[0-9]{1,2})"
    r"(?:[.,:](?P<fraction>[0-9]{1,12}))?)?)? ?(?P<half>[ap]\.? ?m\.?)?"
)
_ZONE = r" ?(?P<zone>(?:utc|gmt)? ?[+-][0-9]{1,2}(?::?[0-9]{2})?|[a-z]{1,4})?(?: ?[(\[][^)\]]*[)\]])?"
_PART = r"[0-9]{1,4}|[a-zà-ÿ]{3,10}"
TIMESTAMP = (
    rf"^(?P<a>{_PART})(?:st|nd|rd|th)?[-/. ]{{1,2}}(?P<b>{_PART})(?:st|nd|rd|th)?[-/., ]{{1,2}}"
    rf"(?P<c>[0-9]{{4}}|[0-9]{{1,2}})\.?(?:(?:[t_:]|,? +(?:- |at )?|-){_CLOCK}{_ZONE})?$"
)
TIME_OF_DAY = rf"^{_CLOCK}{_ZONE}$"

# Rarer formats, each with a rewrite into a form that TIMESTAMP matches.
_DATE = r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])"
REWRITES = [
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|^(?:mo|di|mi|do|fr|sa|so)\.?,? +|^(?:l?dt#|')", ""),
    (_DATE + r"[t _-]?([0-2][0-9]):?([0-5][0-9]):?([0-5][0-9])", r"\1-\2-\3 \4:\5:\6"),
    (_DATE + r"[t _-]?([0-2][0-9]):?([0-5][0-9])", r"\1-\2-\3 \4:\5"),
    (_DATE + r"[t _-]?([0-2][0-9])$", r"\1-\2-\3 \4"),
    (_DATE + "$", r"\1-\2-\3"),
    (r"^([0-9]{4}) ?[年년] ?([0-9]+) ?[月월] ?([0-9]+) ?[日일] ?", r"\1-\2-\3 "),
    (r"^([a-z]{3}) +([0-9]+) ([0-9]+:[0-9:.]+)( [a-z]+)? ([0-9]{4})$", r"\1 \2 \5 \3\4"),
    (r"^([0-9]{1,2})([a-z]{3})([0-9]{2})", r"\1-\2-\3"),
    (r"^([0-9]{1,2}:[0-9:.]+(?: ?[ap]m)?),? +([0-9]+[-/.][0-9a-z]+[-/.][0-9]+)$", r"\2 \1"),
    (r" +(?:uhr)?$", ""),
]


def is_time_name(name: str) -> bool:
    """Whether a column's name says that it holds times: `Timestamp`, `time_ms`, `Date/Time (UTC)`."""
    word = normalise(re.split(r"[(\[]", name)[0])
    return word in TIME or _TIME_SUFFIX.sub("", word) in TIME - {"t", "dt"}


def month_of(word: str) -> int:
    """Return the month (1 to 12) that a name or abbreviation stands for, or 0."""
    months = {month for name, month in MONTHS.items() if name.startswith(normalise(word))}
    return months.pop() if len(months) == 1 else 0
