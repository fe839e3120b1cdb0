"""The words that tables use, and how spellings are compared.

English, French, Spanish and Portuguese throughout; German and Italian for months and answers.
"""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_FILLERS = {"d", "de", "del", "do", "da", "du", "des", "l", "la", "le", "of", "the"}
# What keeps a cell as text in a spreadsheet: ="007", or an apostrophe before a formula's sign.
_PROTECTED = re.compile(r"""="(.*)"|'((?: *[\t\r]|[\s\0\ufeff]*[=+\-@＝＋－＠]).*)""", re.DOTALL)


def _list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbered(text: str) -> dict[str, int]:
    """Each word with the position, from 1, of its group. Commas part the groups."""
    return {word: n for n, group in enumerate(_list(text), 1) for word in group.split()}


_FISCAL_YEARS = "fiscal year, financial year, fy, fin year, fiscal yr, tax year, ano fiscal"
_PERIODS = {  # by the periods in a year that they state
    52: "week, semaine, semana, woche, kw, wk, iso week, year week, week number, week no, "
    "week ending, week commencing, week beginning, week starting",
    12: "month, mois, year month, mes, monat, mese, month name, month number, fiscal month",
    4: "quarter, trimestre, qtr, quartal, year quarter, fiscal quarter",
    2: "half, half year, semester, semestre",
    1: f"year, annee, exercice, gestion, annee fiscale, exercice fiscal, "
    f"{_FISCAL_YEARS}, ano, anio, ejercicio, exercicio, jahr, anno, ejercicio fiscal, "
    "calendar year, school year, academic year, annee scolaire",
}
_INDICATORS = (
    "indicator, indicateur, indicador, indicator name, series, series name, serie, measure, metric"
)
# For each role, groups of headers, the surest first. Two headers of one group are a tie.
_ROLES = {
    "period": [
        "period, periode",
        "tax period, fiscal period, reporting period, period id, periode fiscale, "
        "periode imposition, periodo, periodo fiscal, return period, filing period, "
        "periode declaration, periode declaree",
        *(_PERIODS[count] for count in (12, 4, 2, 1)),
        "date, time, period end, period start, fin periode, date cloture, period to, "
        "period ending, period end date, tax period end, periode au",
        _PERIODS[52],
        "fecha, data, time period",
    ],
    "entity": [
        "entity, entite",
        "entity id, nif, tin, ifu, ninea, n i f, taxpayer id, taxpayer number, tax id, firm id, "
        "company id, numero fiscal, identifiant fiscal, numero contribuable, n contribuable, "
        "no contribuable, code contribuable, id contribuable, numero nif, n nif, "
        "numero identification fiscale, taxpayer identification number, taxpayer no, "
        "taxpayer code, taxpayer ref, tax number, tin no, tin number",
        "id, identifier, identifiant, matricule, siren, org code",
        "taxpayer, contribuable, firm, company, entreprise, societe, organisation, organization, "
        "business, redevable, etablissement, provider, school, ecole, facility",
        "raison sociale, name, nom, entity name, taxpayer name, company name, firm name",
        "ruc, rut, rfc, nit, cuit, cif, cnpj, nipc, nuit",
        "entidad, entidade, contribuyente, contribuinte, empresa",
        "razon social, razao social, nombre, nome",
    ],
    "rule": [
        "rule, regle",
        "rule id, rule name, tax type, type impot, nature impot, code impot, obligation, "
        "tax head, tax kind, type taxe, nature taxe, revenue type, type of tax",
        "tax, impot, taxe, indicator, indicateur",
        "regla, regra, impuesto, imposto, tributo, tipo impuesto, tipo imposto, obligacion, "
        "obrigacao, indicador, indicator name, series name",
    ],
    "signal": [
        "signal",
        "compliance, conformite, compliance rate, compliance ratio, taux conformite",
        "ratio, rate, taux",
        "value, valeur, score",
        "cumplimiento, tasa cumplimiento, cumprimento, taxa cumprimento, conformidade",
        "tasa, taxa, racio, valor, obs value",
    ],
    "numerator": [
        "numerator, numerateur",
        "declared, declare, amount declared, declared amount, montant declare",
        "paid, paye, amount paid, montant paye, reported",
        "numerador, declarado, importe declarado, monto declarado, valor declarado",
        "pagado, pago, importe pagado, monto pagado, valor pago",
    ],
    "denominator": [
        "denominator, denominateur",
        "due, du, amount due, due amount, montant du, owed, amount owed",
        "expected, attendu, montant attendu, theoretical, theorique, montant theorique",
        "denominador, debido, devido, adeudado, importe debido, monto debido, valor devido, "
        "importe adeudado, monto adeudado, esperado",
    ],
    "applies": ["applies", "applicable, liable, assujetti, assujettie"],
    "nil": ["nil"],
}
ROLES = tuple(_ROLES)
AMOUNTS = ("numerator", "denominator")
MEASURES = ("signal", *AMOUNTS)

MONTHS = _numbered(
    "january janvier janv jan enero ene janeiro januar gennaio gen, "
    "february fevrier fevr fev feb febrero fevereiro februar febbraio, "
    "march mars mar marzo marco marz mrz, april avril avr apr abril abr aprile, "
    "may mai mayo maio maggio mag, june juin jun junio junho juni giugno giu, "
    "july juillet juil jul julio julho juli luglio lug, august aout aou aug agosto ago, "
    "september septembre sept sep septiembre setiembre setembro set settembre, "
    "october octobre oct octubre outubro out oktober okt ottobre ott, "
    "november novembre nov noviembre novembro, "
    "december decembre dec diciembre dic dezembro dez dezember dicembre"
)
ORDINALS = _numbered(
    "first premier primer primero primeiro i, second seconde deuxieme segundo ii, "
    "third troisieme tercer tercero terceiro iii, fourth quatrieme cuarto quarto iv"
)
MISSING = frozenset(
    _list(
        ", na, n/a, n.a., n.a, #n/a, #na, <na>, nan, null, (null), \\n, none, missing, unknown, "
        "not available, not reported, blank, (blank), -, --, ---, –, —, ., .., ..., …, ?, :, nd, "
        "n/d, #n/d, n.d., n.d, nr, n.r., manquant, manquante, inconnu, vide, (vide), "
        "non disponible, non déclaré, non renseigné, non communiqué, s/d, s.d., s/i, sin dato, "
        "sin datos, sin información, no disponible, no declarado, desconocido, (en blanco), "
        "sem dado, sem dados, sem informação, não disponível, não declarado, não informado, "
        "desconhecido, (vazio)"
    )
)
SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?(div/0|value|valeur|valor|ref|n[uú]m|nombre|null?|nulo|name|nome?|spill|calc)[!?]"
)
ANSWERS = dict.fromkeys(
    _list("yes, y, true, oui, o, vrai, sí, si, sì, s, sim, verdadero, verdadeiro, ja, wahr, vero"),
    1.0,
) | dict.fromkeys(_list("no, n, false, non, faux, não, nao, falso, nein, falsch"), 0.0)

# The patterns below are for text that has been through `plain`.
SUBTOTAL = r"(?:grand|gran|sub|sous)[ -]?tota(?:l|ls|les|ux|is)"
TOTAL_WORD = re.compile(rf"\b(?:{SUBTOTAL}|tota(?:l|ls|le|les|ux|is)|gesamt|insgesamt|summe)\b")
TOTAL = re.compile(rf"\W*{TOTAL_WORD.pattern}( general| geral| global| national| nacional)?\W*")
# Other names for a row or a column that sums up the rest.
SUMMARY = re.compile(
    r"\W*(ensemble|overall|average|moyenne|promedio|(national|overall|weighted) average|"
    r"whole country|(all|tous les|toutes les|todos los|todas las|todos os|todas as) "
    r"(firms|companies|taxpayers|entities|offices|regions|countries|providers|schools|taxes|"
    r"years|periods|months|quarters|rules|annees|"
    r"contribuables|entreprises|impots|pays|contribuyentes|contribuintes|empresas))\W*"
)
LIKE_A_SUMMARY = re.compile(
    r"(all|tous|toutes|todos|todas|national|nacional|sum|somme|suma|soma|mean|media)\W*$|ensemble d"
)
SECTION = re.compile(
    r":$|\b(regions?|regiao|districts?|distrito|provinces?|provincia|zones?|zona|areas?|county|"
    r"sectors?|secteur|setor|division|departement|departamento|prefecture|category|categorie)\b"
)
COMPASS = re.compile(
    r"(north|south|east|west)(ern)?|nord|sud|est|ouest|norte|sur|sul|este|leste|oeste|centr(e|o|al)"
)
# How a column such as one for sex or age says that a row holds all of its parts.
ALL_PARTS = re.compile(
    r"\W*(_t|t|tot|totale?s?|totaux|(ins)?gesamt|all|any|both|overall|ensemble|tous|toutes|todos|todas|ambos|ambas|alle|tutti|"
    r"zusammen|totaal|persons|(total|all|both|tous|toutes|todos|todas|ambos|ambas|ensemble des|"
    r"les deux|beide)\W.*)\W*"
)
BREAKDOWN = re.compile(r"\b(sex[eo]?|gender|genre|genero|geschlecht|sesso|age|edad|idade|alter)\b")
AMENDMENT = re.compile(
    r"\b(versi[oa]|amend|rectif|retific|correct|corrig|original|initial|inicial|revis|provis|"
    r"defini|sustitut|complementa)"
)
PAID = re.compile(
    r"\b(paid|payments?|collected|declared|payee?s?|paiements?|recouvree?s?|verse|declaree?s?|"
    r"pagad[oa]s?|pag[oa]s?|recaudad[oa]s?|declarad[oa]s?|arrecadad[oa]s?|gezahlt|bezahlt|"
    r"pagat[oa]|versat[oa])\b"
)
DUE = re.compile(
    r"\b(dues?|owed|payable|assessed|expected|dus?$|exigibles?|emise?s?|attendue?s?|debid[oa]s?|"
    r"adeudad[oa]s?|devid[oa]s?|fallig|geschuldet|dovut[oa])\b"
)
# What a line under a table starts with.
NOTE = re.compile(
    r"[#*†‡¹²³]|[(\[]\w{1,2}[)\]]( |$)|(data )?(sources?|notes?|footnotes?|nb|n\.b\.|champ|"
    r"lecture|remarques?|fuentes?|notas?|fontes?|quellen?|hinweis|anmerkung(en)?|"
    r"last updated?)( ?(\d|\(s\)))?\s*([:.–-]|$)"
)
# A quick search for every name that could be a total's.
WORTH_A_LOOK = (
    "tota|gesamt|summe|ensemble|overall|average|moyenne|promedio|"
    "^(all|tou|tod|na[tc]|whole|s[uo]m|me[ad])"
)
AVERAGE = re.compile(r"average|moyenne|promedio|mean|media")
COUNT = re.compile(r"#|\b(n|no|nb|num|number|count|nombre|numero|effectifs?|cantidad)\b")
PERCENT = re.compile(r"%|\b(pct|percent|per cent|percentage|pourcentage|porcentaje|percentagem)\b")


def clean(text: str) -> str:
    """A label in one Unicode form, without padding or what a spreadsheet wrapped it in."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE | _SPACES)
    text = text.strip()
    if text.startswith(("=", "'")) and (found := _PROTECTED.fullmatch(text)):
        return (found[1] or found[2] or "").strip()
    return text


def plain(text: str) -> str:
    """In lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What is left of a name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", plain(name)) or name


def matches(label: str, patterns: Sequence[str]) -> bool:
    """Whether a label is one of some patterns, in any case. In those, * matches anything."""
    globs = (clean(pattern).casefold().replace("[", "[[]") for pattern in patterns)
    return any(fnmatch.fnmatchcase(label.casefold(), glob) for glob in globs)


def is_summary(label: str) -> bool:
    """Whether a label says "total", "average" or the like, and nothing else."""
    return bool(TOTAL.fullmatch(plain(label)) or SUMMARY.fullmatch(plain(label)))


@lru_cache(maxsize=4096)
def _header_key(header: str) -> str:
    """Units and joining words do not matter either: 'Taux de conformité (%)'."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*[)\]]|\b(en )?f ?cfa\b|en %", "", plain(header)))
    joined = [word for word in words[:-1] if word not in _FILLERS]
    return "".join(joined + words[-1:])


def _keys(headers: str) -> set[str]:
    return set(map(_header_key, _list(headers)))


_MEANINGS = {
    header: (role, rank)
    for role, groups in _ROLES.items()
    for rank, group in enumerate(groups)
    for header in _keys(group)
}
_PER_YEAR = {header: count for count, group in _PERIODS.items() for header in _keys(group)}


def meaning(header: str) -> tuple[str, int] | None:
    """The role that a header names, and its rank: 0 for the role's own name."""
    return _MEANINGS.get(_header_key(header))


def per_year(header: str) -> int | None:
    """The frequency that a header such as 'Trimestre' states."""
    return _PER_YEAR.get(_header_key(header))


def is_fiscal(header: str) -> bool:
    """Whether a header says that its years are not the calendar's."""
    return _header_key(header) in _keys(_FISCAL_YEARS)


def lists_indicators(header: str) -> bool:
    """Whether a rule column's header suggests that it lists more than rules."""
    return _header_key(header) in _keys(_INDICATORS)
