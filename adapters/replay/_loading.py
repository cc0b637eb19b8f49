"""Finds what a question needs in a table or a journal."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.replay._journals import journal_table
from alspt_stream.adapters.replay._kinds import file_kind
from alspt_stream.adapters.replay._question import Question, interpretations
from alspt_stream.adapters.replay._screening import Screened, screen
from alspt_stream.adapters.tables import TableFormat
from alspt_stream.adapters.tables._align import Roles
from alspt_stream.adapters.tables._names import MissingColumnError
from alspt_stream.adapters.tables._read import LoadedTable, read_table


def load(
    path: Path,
    question: Question,
    columns: Mapping[str, str] | None,
    form: TableFormat | None,
    *,
    lenient: bool = False,
    others: bool = False,
) -> Screened:
    """The usable rows. A journal fills the gaps in `question`.

    Args:
        lenient: Pass over a guard, a limit or `enabled` whose column is missing.
        others: Also keep the numeric columns that were not asked for.
    """
    kind, form = file_kind(path), form or TableFormat()
    if kind == "tape":
        raise UsageError(f"{path} is a tape, not a log; give it to replay_tape")
    if kind == "journal":
        return screen(*journal_table(path, question, form, lenient=lenient), question)
    if not (question.params and question.objective):
        what = "a folder of tables" if path.is_dir() else "a table"
        raise UsageError(
            f"{path} is read as {what}, so say what to look for: --params with the setpoints' "
            "columns and --objective with the reading's, or else --config"
        )
    question.check_roles()
    return screen(*_table(path, question, columns or {}, form, lenient, others), question)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before each complaint about its content."""
    try:
        yield
    except DataError as error:
        named = str(error).startswith(str(path))
        raise DataError(str(error) if named else f"{path}: {error}") from None


def _table(
    path: Path,
    question: Question,
    columns: Mapping[str, str],
    form: TableFormat,
    lenient: bool,
    others: bool,
) -> tuple[LoadedTable, dict[str, Expression]]:
    """The table, and the formula of the objective and of each output by its text."""
    objective = question.objective or ""
    choices = {text: interpretations(text) for text in (objective, *(question.limits or ()))}
    if not set(choices[objective][0].names) - question.params.keys():
        raise UsageError(f"objective: {objective!r} uses only setpoints; add a reading")
    used = _roles(question, {text: each[0] for text, each in choices.items()}).names
    known = [*used, *choices]
    for name in columns.keys() - known:
        raise UsageError(f"--column: {name!r} is not used; {suggest(name, known)}")
    refusals: dict[str, MissingColumnError] = {}
    notes = []
    while True:
        formulas = {text: each[0] for text, each in choices.items()}
        roles = _roles(question, formulas)
        wanted = {name: [*question.labels.get(name, ()), name] for name in roles.names}
        wanted |= {name: [column] for name, column in columns.items() if name in wanted}
        try:
            table = read_table(
                path, wanted, form, roles, question.sensors, others=others, choices=question.choices
            )
        except MissingColumnError as error:
            users = [text for text, formula in formulas.items() if error.name in formula.names]
            if users and len(choices[users[0]]) > 1:
                refusals[users[0]] = error
                del choices[users[0]][0]
            elif lenient and error.name in {*roles.outputs, *roles.tested} - {*roles.needed}:
                notes.append(f"it has no column {error.name!r}, so what tests that is passed over")
                _drop_conditions(question, error.name)
                choices = {text: each for text, each in choices.items() if text not in users}
            else:
                raise (refusals.get(users[0], error) if users else error) from None
        else:
            table.ledger.notes.extend(notes)
            return table, formulas


def _roles(question: Question, formulas: Mapping[str, Expression]) -> Roles:
    def measured(*expressions: Expression) -> list[str]:
        return [name for each in expressions for name in each.names if name not in question.params]

    objective, *outputs = formulas.values()
    return Roles(
        setpoints=list(question.params),
        readings=measured(objective),
        context=question.context or (),
        outputs=measured(*outputs),
        tested=measured(*question.conditions()),
        held=question.held,
    )


def _drop_conditions(question: Question, name: str) -> None:
    question.guards = [text for text in question.guards if name not in _names_in(text)]
    if question.enabled and name in _names_in(question.enabled):
        question.enabled = None


def _names_in(condition: str) -> tuple[str, ...]:
    return Expression(condition, with_texts=True).names
