"""Opening a stored study without creating or altering anything."""

from pathlib import Path

import optuna
import sqlalchemy
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend

_SQLITE_HEADER, _JOURNAL_HEADER = b"SQLite format 3", b'{"op_code"'
_MOST_NAMES = 10


def open_source(place: str, study_name: str | None) -> object:
    """`place` is a database's URL, an SQLite or journal file, or a Tune job's folder."""
    if "://" in place:
        return _study_in(_database(place), study_name)
    path = Path(place).expanduser().resolve()
    if path.is_dir():
        return _tune_job(path / study_name if study_name else path)
    if not path.exists():
        raise ValueError(f"{place} does not exist; expected a storage URL or a Tune job's folder.")
    with path.open("rb") as file:
        header = file.read(len(_SQLITE_HEADER))
    if header.startswith(_JOURNAL_HEADER):
        return _study_in(JournalStorage(JournalFileBackend(str(path))), study_name)
    if header != _SQLITE_HEADER:
        raise ValueError(f"{place} is neither an SQLite database nor a journal of Optuna's.")
    url = sqlalchemy.engine.URL.create("sqlite", database=str(path))
    return _study_in(_database(url.render_as_string()), study_name)


def _database(text: str) -> BaseStorage:
    try:
        url = sqlalchemy.engine.make_url(text)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise ValueError(
            "The storage URL is malformed; expected one like sqlite:///study.db."
        ) from None
    file, shown = (url.database or "").removeprefix("file:"), url.render_as_string()  # no password
    if url.get_backend_name() == "sqlite" and not Path(file).is_file():
        raise ValueError(f"The database {file!r} does not exist.")
    try:
        engine = sqlalchemy.create_engine(url)
        has_studies = sqlalchemy.inspect(engine).has_table("studies")
        engine.dispose()
        if not has_studies:
            raise ValueError(f"{shown} holds no Optuna study.")
        return RDBStorage(text, skip_table_creation=True)
    except (sqlalchemy.exc.SQLAlchemyError, ImportError, RuntimeError) as error:
        raise ValueError(f"{shown} cannot be read: {getattr(error, 'orig', error)}") from None


def _study_in(storage: BaseStorage, name: str | None) -> optuna.Study:
    names = optuna.get_all_study_names(storage)
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names:
        raise ValueError(_which(name, names) if names else "The storage holds no study.")
    return optuna.load_study(study_name=name, storage=storage)


def _tune_job(folder: Path) -> object:
    """The job's own folder, or the one above that if it holds only one job."""
    pattern = "experiment_state-*.json"
    if not any(folder.glob(pattern)):
        names = sorted({state.parent.name for state in folder.glob(f"*/{pattern}")})
        if len(names) != 1:
            raise ValueError(_which(None, names) if names else f"{folder} holds no Tune job.")
        folder /= names[0]
    try:
        from ray.tune import ExperimentAnalysis
    except ImportError:
        raise ValueError('Reading a Tune job needs Ray: pip install "ray[tune]".') from None
    try:
        return ExperimentAnalysis(folder)
    except Exception as error:  # it unpickles the user's own objects
        raise ValueError(f"The job in {folder} cannot be read: {error!r}") from None


def _which(name: str | None, names: list[str]) -> str:
    listed = ", ".join(map(repr, names[:_MOST_NAMES])) + ", ..." * (len(names) > _MOST_NAMES)
    fault = f"There are {len(names)} studies" if name is None else f"There is no study {name!r}"
    return f"{fault}; give --study-name with one of {listed}."
