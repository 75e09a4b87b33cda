"""The words that plant systems use for columns and states. All are compared after `normalise`."""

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


def is_time_name(name: str) -> bool:
    """Whether a column's name says that it holds times: `Timestamp`, `time_ms`, `Date/Time (UTC)`."""
    word = normalise(re.split(r"[(\[]", name)[0])
    return word in TIME or _TIME_SUFFIX.sub("", word) in TIME - {"t", "dt"}
