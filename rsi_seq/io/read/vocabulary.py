"""The English and French words that tables use, and how spellings are compared."""

import re
import unicodedata
from functools import lru_cache

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ")
_FILLERS = {"d", "de", "du", "des", "l", "la", "le", "of", "the"}
# What keeps a cell as text in a spreadsheet: ="007", or an apostrophe before a formula's sign.
_PROTECTED = re.compile(r"""="(.*)"|'( *[=+@-].*)""", re.DOTALL)


def _list(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


# For each role, groups of headers, the surest first. Two headers of one group are a tie.
_ROLES = {
    "period": [
        "period, periode",
        "tax period, fiscal period, reporting period, period id, periode fiscale, "
        "periode imposition",
        "month, mois, year month",
        "quarter, trimestre, qtr, year quarter",
        "half, half year, semester, semestre",
        "year, annee, exercice, gestion, fiscal year, tax year, financial year, annee fiscale, "
        "exercice fiscal",
        "date, time, period end, period start, fin periode, date cloture",
    ],
    "entity": [
        "entity, entite",
        "entity id, nif, tin, ifu, ninea, n i f, taxpayer id, taxpayer number, tax id, firm id, "
        "company id, numero fiscal, identifiant fiscal, numero contribuable, n contribuable, "
        "no contribuable, code contribuable, id contribuable, numero nif, n nif, "
        "numero identification fiscale, taxpayer identification number",
        "id, identifier, identifiant, matricule, siren, org code",
        "taxpayer, contribuable, firm, company, entreprise, societe, organisation, organization, "
        "business, redevable, etablissement, provider, school, ecole, facility",
        "raison sociale, name, nom, entity name, taxpayer name, company name, firm name",
    ],
    "rule": [
        "rule, regle",
        "rule id, rule name, tax type, type impot, nature impot, code impot, obligation",
        "tax, impot, taxe, indicator, indicateur",
    ],
    "signal": [
        "signal",
        "compliance, conformite, compliance rate, compliance ratio, taux conformite",
        "ratio, rate, taux",
        "value, valeur, score",
    ],
    "numerator": [
        "numerator, numerateur",
        "declared, declare, amount declared, declared amount, montant declare",
        "paid, paye, amount paid, montant paye, reported",
    ],
    "denominator": [
        "denominator, denominateur",
        "due, du, amount due, due amount, montant du, owed, amount owed",
        "expected, attendu, montant attendu, theoretical, theorique, montant theorique",
    ],
    "applies": ["applies", "applicable, liable, assujetti, assujettie"],
    "nil": ["nil"],
}
ROLES = tuple(_ROLES)

MISSING = frozenset(
    _list(
        ", na, n/a, n.a., n.a, #n/a, #na, <na>, nan, null, (null), \\n, none, missing, unknown, "
        "not available, not reported, blank, (blank), -, --, ---, –, —, ., .., ..., …, ?, nd, n/d, "
        "n.d., n.d, nr, n.r., manquant, manquante, inconnu, vide, (vide), non disponible, "
        "non déclaré, non renseigné, non communiqué"
    )
)
SPREADSHEET_ERROR = re.compile(r"#(div/0|value|valeur|ref|num|nombre|null?|name|nom)[!?]")
ANSWERS = dict.fromkeys(_list("yes, y, true, oui, o, vrai"), 1.0) | dict.fromkeys(
    _list("no, n, false, non, faux"), 0.0
)
TOTAL = re.compile(r"((grand|sub|sous)[ -]?)?tota(ls?|ux)( g[eé]n[eé]ral)?\s*:?", re.IGNORECASE)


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


def key(name: str) -> str:
    """What is left of a name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", plain(name)) or name


@lru_cache(maxsize=4096)
def _header_key(header: str) -> str:
    """Units and joining words do not matter either: 'Taux de conformité (%)'."""
    words = re.findall(r"[^\W_]+", re.sub(r"[(\[].*[)\]]|\b(en )?f ?cfa\b|en %", "", plain(header)))
    joined = [word for word in words[:-1] if word not in _FILLERS]
    return "".join(joined + words[-1:])


_MEANINGS = {
    _header_key(header): (role, rank)
    for role, groups in _ROLES.items()
    for rank, group in enumerate(groups)
    for header in _list(group)
}
_PER_YEAR = {2: 12, 3: 4, 4: 2, 5: 1}  # by rank among the period's headers


def meaning(header: str) -> tuple[str, int] | None:
    """The role that a header names, and its rank: 0 for the role's own name."""
    return _MEANINGS.get(_header_key(header))


def per_year(header: str) -> int | None:
    """The frequency that a header such as 'Trimestre' states."""
    role, rank = meaning(header) or ("", 0)
    return _PER_YEAR.get(rank) if role == "period" else None
