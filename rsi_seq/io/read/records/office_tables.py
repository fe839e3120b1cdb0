"""The kinds of table that an office keeps, and the headers by which their columns are known."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rsi_seq.io.read import vocabulary
from rsi_seq.language import translatable
from rsi_seq.panel.columns import DEADLINE


def _words(*patterns: str) -> tuple[re.Pattern[str], ...]:
    return tuple(map(re.compile, patterns))


_DAY = r"(?=.*\b(date|dt|day|jour|fecha|data|on|le|at)\b)"
# For each role, patterns for a header's words in lower case without accents, the surest first.
HEADERS = {
    "name": _words(
        r"^(name|nom|nome|nombre)$|raison sociale|razon social|razao social|denomina|"
        r"\b(legal|business|trad(e|ing)|company|firm|taxpayer|entity|registered) name$|"
        r"^nom (du |de l |de la )?(contribuable|entreprise|societe|commercial)|^nom et prenoms?$"
    ),
    "ceased": _words(
        r"cess|ceas|radiation|radie|de ?regist|\bclos(ed|ure|ing)|fermeture|\bbai?[jx]a\b|"
        r"cancel|struck|dissol|encerra",
        r"\b(end|ended|until|fin|fim|hasta|sortie|exit)\b|^(valid |effective |date )?to$",
    ),
    "registered": _words(
        r"immatricul|^(date )?(of )?regist(ered|ration)|\bregist(ered|ration) (date|on|from|since)|"
        r"date of registration|inscri|enregistr|assujettissement|\balta\b|cadastro|"
        r"(fecha|data) (de |do )?regist",
        r"\b(start(ed)?|debut|since|depuis|desde|inicio|effet|from|entree|opened|ouverture)\b",
        r"creation|incorporat|founded|constituci",
    ),
    "filed_on": _words(
        r"\b(depot|deposee?|fil(ed|ing)|submi(tted|ssion)|lodg(ed|e?ment)|presentacion|entrega|"
        r"souscription)\b",
        rf"^{_DAY}.*(declar|return|recei|recept|recue?\b|saisie)|^received$",
    ),
    "paid_on": _words(
        rf"^{_DAY}.*(pai(d|ement)|pay|regle|encaiss|verse|pag[oa]|quittance|receipt)",
        r"value date|date (de )?valeur",
    ),
    "receipt": _words(
        r"quittance|receipt|\brecu\b|recibo|comprobante",
        r"^(ref|reference|referencia)\b|\b(payment|paiement|transaction|operation|pago)\b.*"
        r"\b(id|ref|reference|n|no|number)$|^(n|no|num|numero|id) (de |du |d )?"
        r"(paiement|transaction|operation|pago|piece)",
    ),
    "amount_paid": _words(
        r"\b(paid|payee?|versee?|encaissee?|reglee?|recouvree?|collected|received|pagad[oa])\b|"
        r"(amount|montant|importe|monto|valor).*(pay|paie|verse|regle|pag)|payment amount",
        r"^(amount|montant|importe|monto|valor|sum|somme|value|payment|paiement|pago)\b",
    ),
}
DATES = ("registered", "ceased", "filed_on", "paid_on")


class Kind(NamedTuple):
    """A kind of table, by the argument that takes it, and its roles."""

    argument: str
    title: str
    keys: tuple[str, ...]  # of the period, the entity and the rule, those that it may have
    roles: tuple[str, ...]  # its own, in the order in which a header is tried for them
    needed: tuple[str, ...]


RETURNS = Kind(
    "source",
    translatable("returns filed"),
    ("entity", "period", "rule"),
    ("filed_on",),
    ("period",),
)
REGISTER = Kind(
    "register", translatable("register"), ("entity", "rule"), ("ceased", "registered", "name"), ()
)
PAYMENTS = Kind(
    "payments",
    translatable("payments"),
    ("entity", "period", "rule"),
    ("paid_on", "receipt", "amount_paid"),
    ("period", "amount_paid"),
)
JOIN = Kind("join", translatable("joined table"), ("entity", "period"), (), ())


def words_of(header: str) -> str:
    """A header's words, parted by single spaces: 'DateDépôt' and 'date_depot' are 'date depot'."""
    spaced = re.sub(r"(?<=[a-zé])(?=[A-Z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", vocabulary.plain(spaced)))


def role_among(header: str, roles: Sequence[str]) -> tuple[str, int] | None:
    """The first of some roles that a header names, and its rank: 0 for the role's own name."""
    words = words_of(header)
    for role in roles:
        if words == role.replace("_", " "):
            return role, 0
    for role in roles:
        if role in DATES and DEADLINE.search(words):
            continue
        for rank, pattern in enumerate(HEADERS[role], start=1):
            if pattern.search(words):
                return role, rank
    return None


def kind_of(headers: Sequence[str], columns: Mapping[str, str]) -> Kind | None:
    """What a table is, if its headers leave no doubt. `columns` are those that the user named."""
    keys = {*map(vocabulary.key, headers)}
    found = {role for role, header in columns.items() if vocabulary.key(header) in keys}
    for header in headers:
        for kind in (RETURNS, REGISTER, PAYMENTS):
            role, rank = role_among(header, kind.roles) or ("", 0)
            found.add(role if rank <= 1 or role == "amount_paid" else "")
        if is_period(header):
            found.add("period")
    if "filed_on" in found and "period" in found:
        return RETURNS
    if "amount_paid" in found and found & {"paid_on", "receipt"}:
        return PAYMENTS
    if "period" not in found and found & {"registered", "ceased", "name"}:
        return REGISTER
    return None


def is_period(header: str) -> bool:
    """Whether a header names the period of a return. A bare 'date' is the day of the row."""
    role, _ = vocabulary.meaning(header) or ("", 0)
    return role == "period" and not is_bare_date(header)


def is_bare_date(header: str) -> bool:
    return words_of(header) in ("date", "time", "day", "jour", "fecha", "data")
