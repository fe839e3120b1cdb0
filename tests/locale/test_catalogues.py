"""Every catalogue has every message, with the same fields, and no sentence bypasses them."""

import ast
import re
from string import Formatter

import pytest
from babel.messages import Catalog, pofile
from jinja2 import Environment

from rsi_seq.language import CATALOGUES, languages
from rsi_seq.locale.extract import PACKAGE, forms, template, update

# Functions whose text a person reads, and matplotlib's keywords for the same.
SPEAKERS = re.compile(r"\w*(Error|Warning)|warn|say|tell|show|remark|label|set_title|set_.label")
SPOKEN_KEYWORDS = {"label", "title", "xlabel", "ylabel"}
# Python's own errors are for programmers. ValueError is not among them: pydantic shows its text.
PROGRAMMERS = {"AttributeError", "NotImplementedError", "TypeError", "KeyError", "AssertionError"}
TRANSLATORS = {"tr", "trn", "trc", "translatable"}


@pytest.fixture(scope="module")
def source():
    return template()


def read(path):
    with path.open("rb") as file:
        return pofile.read_po(file, abort_invalid=True)


def keys(catalogue):
    return {(message.context, message.id) for message in catalogue if message.id}


def fields(text):
    """A translator may choose the quotation marks, and may mark a field as a period."""
    parsed = Formatter().parse(text)
    return {(name, spec.replace("period", "")) for _, name, spec, _ in parsed if name is not None}


def fault(message, plural_forms):
    english, translated = forms(message.id), forms(message.string)
    if message.fuzzy or not all(translated):
        return "missing"
    if len(translated) != (plural_forms if message.pluralizable else 1):
        return "plural forms"
    # A singular may spell out its number, and so leave out a field that the plural has.
    every = set.union(*map(fields, english))
    needed = {field for field in set.intersection(*map(fields, english)) if field[0] != "n"}
    if not all(needed <= fields(text) <= every for text in translated):
        return "fields"
    if fields(translated[-1]) != fields(english[-1]):
        return "fields"
    flags = [set(re.findall(r"(?<!-)--[a-z][a-z-]*", texts[-1])) for texts in (english, translated)]
    return None if flags[0] == flags[1] else "flags"


def untranslated(code):
    """The lines where words reach a reader without `tr`, or where `tr` is given an f-string."""
    for call in ast.walk(ast.parse(code)):
        if not isinstance(call, ast.Call):
            continue
        name = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
        texts = [keyword.value for keyword in call.keywords if keyword.arg in SPOKEN_KEYWORDS]
        if name in TRANSLATORS:
            if isinstance(call.args[0], ast.JoinedStr | ast.BinOp):
                yield call.lineno
            texts = [keyword.value for keyword in call.keywords]
        elif SPEAKERS.fullmatch(name) and name not in PROGRAMMERS:
            texts += call.args
        if any(map(has_words, texts)):
            yield call.lineno


def has_words(node):
    if isinstance(node, ast.Constant):
        return bool(re.search(r"[A-Za-z]{2}(?<!bold) [a-z]{2}|^[A-Z][a-z]+\b[^.]", str(node.value)))
    return not isinstance(node, ast.Call | ast.Subscript | ast.Compare) and any(
        map(has_words, ast.iter_child_nodes(node))
    )


@pytest.mark.parametrize("language", languages()[1:])
def test_a_catalogue_is_complete_and_matches_the_source(language, source):
    catalogue = read(CATALOGUES / f"{language}.po")
    assert keys(catalogue) == keys(source), "run `make messages`, and translate what is new"
    faults = {m.id: fault(m, catalogue.num_plurals) for m in catalogue if m.id}
    assert {text: found for text, found in faults.items() if found} == {}


def test_french_has_its_typography():
    wrong = re.compile(r"\w'\w|[^\s\d\"] [:;?!»]|« |\d ?%|\w[;?!](\s|$)")
    texts = (text for m in read(CATALOGUES / "fr.po") if m.id for text in forms(m.string))
    assert [text for text in texts if wrong.search(re.sub(r"\{[^{}]*\}", "x", text))] == []


def test_no_sentence_bypasses_the_catalogue():
    # language.py refuses an unknown language, when there is none to translate into.
    paths = [path for path in PACKAGE.rglob("*.py") if path.name != "language.py"]
    assert [f"{p}:{line}" for p in paths for line in untranslated(p.read_text("utf-8"))] == []


def test_no_words_in_a_template_bypass_the_catalogue():
    for path in PACKAGE.rglob("*.html"):
        tokens = Environment().lex(path.read_text("utf-8"))
        markup = "".join(text for _, kind, text in tokens if kind == "data")
        text = re.sub(r"<style>.*?</style>|<[^>]*>", "", markup, flags=re.S)
        assert re.findall(r"[A-Za-z]{2,}", text) == [], path


@pytest.mark.parametrize(
    ("english", "translated", "expected"),
    [
        ("{a} of {b:,}", "{b:,} pour {a:period}", None),
        ("{a}", "", "missing"),
        ("{a}", "{b}", "fields"),
        ("{a:.1%}", "{a}", "fields"),
        ("Use --out", "Utilisez --sortie", "flags"),
        (("One case", "{n} cases"), ("{n} dossier", "{n} dossiers"), None),
        (("One case", "{n} cases"), ("Un dossier", "Des dossiers"), "fields"),
        (("One case", "{n} cases"), ("Un dossier",), "plural forms"),
    ],
)
def test_a_bad_translation_is_noticed(english, translated, expected):
    assert fault(Catalog().add(english, translated), 2) == expected


@pytest.mark.parametrize(
    "code",
    [
        'RsiError(f"{x} is wrong")',
        'warn(tr("Good.") + " Not so good.")',
        'say(tr(f"{x}"))',
        'tr("Use {x}.", x="the other" if y else z)',
        'ax.plot(x, label="Raw mean")',
    ],
)
def test_a_bypass_is_noticed(code):
    assert list(untranslated(code)) == [1]


def test_updating_keeps_translations_adds_what_is_new_and_drops_what_is_gone(tmp_path):
    path, before, after = tmp_path / "pt.po", Catalog(), Catalog()
    for catalogue, messages in (before, ["Kept", "Gone"]), (after, ["Kept", ("a rule", "rules")]):
        for message in messages:
            catalogue.add(message)
    assert update(path, before) == 2
    path.write_text(path.read_text().replace('"Kept"\nmsgstr ""', '"Kept"\nmsgstr "Mantido"'))
    assert update(path, after) == 1
    assert keys(read(path)) == keys(after)
    assert read(path)["Kept"].string == "Mantido"
