"""Regular expressions for numbers and times, valid in both Python and Arrow."""

from plantwatch.sources.exports.vocabulary import normalise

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


def month_of(word: str) -> int:
    """Return the month (1 to 12) that a name or abbreviation stands for, or 0."""
    months = {month for name, month in MONTHS.items() if name.startswith(normalise(word))}
    return months.pop() if len(months) == 1 else 0
