"""What has changed in a file since the one whose description was kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import roles
from rsi_seq.io.read.detect.implied import split_title
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.parse.spellings import is_calendar, within_year
from rsi_seq.io.read.records.office_tables import HEADERS
from rsi_seq.io.read.settings import hint, hints
from rsi_seq.language import tr


class Change(NamedTuple):
    """How the columns of some tables differ from those that were kept."""

    context: Context  # without what no longer fits
    name: str
    lost: dict[str, str]  # the header that each role had, where no table has it now
    gone: list[str]  # the other columns that no table has now
    new: list[str]

    def sentence(self) -> str:
        sentences = [tr("{name} differs from the file that was described.", name=self.name)]
        sentences += [
            tr("The column {header!r}, which held the {role}, is gone.", header=header, role=role)
            for role, header in self.lost.items()
        ]
        if self.gone:
            sentences.append(tr("The column(s) {headers} are gone.", headers=listing(self.gone)))
        if self.new:
            sentences.append(tr("The column(s) {headers} are new.", headers=listing(self.new)))
        return " ".join(sentences)


def lasting_headers(tables: list[Table]) -> list[str]:
    """The headers that the next file should have too, which those of periods are not."""
    headers = (c.header for table in tables for c in table.columns if c.header_is_named)
    return [
        header
        for header in dict.fromkeys(headers)
        if not (is_calendar(header) or within_year(header) or split_title(header)[0])
    ]


def since_kept(tables: list[Table], context: Context) -> Change:
    """Compare the tables with what was kept, and drop from the options what they no longer have."""
    headers = roles.all_headers(tables)
    options = context.options
    lost = {
        name: wanted
        for name, wanted in options.columns.items()
        if name not in context.flags.columns and not roles.is_found(name, wanted, tables)
    }
    where = {
        header: label
        for header, label in options.where.items()
        if header in context.flags.where or roles.matching("", header, headers)
    }
    # A header may be meant for another of the tables that are read together.
    others = {
        name
        for name, wanted in options.columns.items()
        if (vocabulary.key(wanted) in context.elsewhere or _is_for_another(name, context))
        and not roles.is_found(name, wanted, tables)
    }
    lost = {name: wanted for name, wanted in lost.items() if name not in others}
    columns = {n: wanted for n, wanted in options.columns.items() if n not in {*lost, *others}}
    now = {vocabulary.key(header) for header in headers}
    before = [*context.other_columns, *context.kept.columns.values()]
    accounted = {*map(vocabulary.key, before)} | {
        vocabulary.key(use.header)
        for name, wanted in columns.items()
        for use in roles.matching(name, wanted, headers)
    }
    lasting = lasting_headers(tables)
    context.settle("headers", lasting)
    return Change(
        replace(context, options=replace(options, columns=columns, where=where)),
        tables[0].name,
        lost,
        gone=[header for header in context.other_columns if vocabulary.key(header) not in now],
        new=[header for header in lasting if vocabulary.key(header) not in accounted],
    )


def _is_for_another(role: str, context: Context) -> bool:
    """Whether a kept role is one of a table that need not be given again, such as the register."""
    is_flag = role in context.flags.columns
    return role in HEADERS and role not in context.own_roles and not is_flag


@contextmanager
def explaining(change: Change) -> Iterator[None]:
    """Open any error with what has changed, since that is its likely cause."""
    try:
        yield
    except RsiError as error:
        if not (change.lost or change.gone):
            raise
        raise Unsettled(f"{change.sentence()} {error}", getattr(error, "choices", ())) from None


def check_roles(change: Change, tables: list[Labelled]) -> None:
    """Refuse to guess where a role has gone. A new header that names the role is no guess."""
    holders = {use.header: use.name for each in tables for use in each.uses}
    holders |= {c.called: role for each in tables for role, c in each.keys.items()}
    holders |= {each.year: "year" for each in tables if each.year}
    named_role = change.context.named_role
    unknown = [h for h in change.new if not named_role(h) and not change.context.rule_named(h)]
    is_plain = not change.gone  # whether every role has gone to a header of its own name
    moves = []
    for role in change.lost:
        now = [h for h, held in holders.items() if held == role and h in change.new]
        named = [header for header in now if named_role(header)]
        old = [
            header
            for header in change.context.other_columns
            if holders.get(header) == role and role == "entity"
        ]
        if not named and (unknown or old) and role in (*change.context.roles, "year"):
            raise _where_is(role, unknown + old, change)
        is_plain = is_plain and [*map(vocabulary.key, named)] == [vocabulary.key(role)]
        moves += [tr("{header!r} is read as the {role}.", header=h, role=role) for h in named]
    if not is_plain:
        change.context.notes.warn(" ".join([change.sentence(), *moves]))


def _where_is(role: str, candidates: list[str], change: Change) -> Unsettled:
    choices = [{role: header} for header in candidates]
    advice = tr(
        "Say which column holds the {role} now, with {hints}.",
        role=role,
        hints=hints("columns", choices) if len(choices) <= 4 else hint("columns", {role: "HEADER"}),
    )
    return Unsettled(f"{change.sentence()} {advice}", ({"columns": choice} for choice in choices))
