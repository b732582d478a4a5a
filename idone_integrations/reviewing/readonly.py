"""Reading a stored study without running its code, and without creating or altering anything."""

import contextlib
import io
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import optuna
import sqlalchemy
from alembic.util import CommandError
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from sqlalchemy.engine import URL

from ..core.study.study import Study
from ..optuna_sampler.reader import read_study

_SQLITE_HEADER, _JOURNAL_HEADER = b"SQLite format 3", b'{"op_code"'
_FOLDER_SCHEMES = ("file", "s3", "gs", "gcs", "hdfs", "abfs", "abfss")  # PyArrow opens these.
_OPTUNA_TABLES = {"studies", "trials", "trial_params", "version_info"}
_MOST_NAMES, _MOST_COPIES = 10, 20


def read_stored_study(
    place: str, study_name: str | None, metric: str | None, mode: str | None
) -> Study:
    """`place` is a database's URL, an SQLite or journal file, or a Tune job's folder or its URI."""
    scheme = place.partition("://")[0] if "://" in place else None
    if scheme == "file":
        place, scheme = url2pathname(urlsplit(place).path), None
    path = Path(place).expanduser()
    if scheme in _FOLDER_SCHEMES or (scheme is None and path.is_dir()):
        return _tune_job(place if scheme else path.resolve().as_uri(), study_name, metric, mode)
    if metric or mode:
        raise ValueError("--metric and --mode are for a Tune job. An Optuna study has its own.")
    with _database(_url_of(place)) if scheme else _file(path) as storage:
        names = optuna.get_all_study_names(storage)
        study_name = names[0] if study_name is None and len(names) == 1 else study_name
        if study_name not in names:
            raise ValueError(_which(study_name, names) if names else "The storage holds no study.")
        return read_study(optuna.load_study(study_name=study_name, storage=storage))


def _url_of(text: str) -> URL:
    try:
        return sqlalchemy.engine.make_url(text)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise ValueError(
            "The storage URL is malformed; expected one like sqlite:///study.db."
        ) from None


def _file(path: Path) -> contextlib.AbstractContextManager[BaseStorage]:
    if not path.exists():
        raise ValueError(f"{path} does not exist; expected a storage URL or a Tune job's folder.")
    with path.open("rb") as file:
        header = file.read(len(_SQLITE_HEADER))
    if header.startswith(_JOURNAL_HEADER):
        return contextlib.nullcontext(JournalStorage(JournalFileBackend(str(path))))
    if header != _SQLITE_HEADER:
        raise ValueError(f"{path} is neither an SQLite database nor a journal of Optuna's.")
    return _database(URL.create("sqlite", database=str(path)))


@contextlib.contextmanager
def _database(url: URL) -> Iterator[BaseStorage]:
    """Opening a database can write to it, so a file is copied. The copy can be upgraded too."""
    # It shows no password.
    shown, is_copy = url.render_as_string(), url.get_backend_name() == "sqlite"
    with contextlib.ExitStack() as stack:
        if is_copy:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            copy = _copy_of(Path((url.database or "").removeprefix("file:")), folder)
            url = URL.create("sqlite", database=str(copy))
        try:
            _check_tables(url, shown, may_be_stamped=is_copy)
            storage = RDBStorage(
                url.render_as_string(hide_password=False),
                skip_compatibility_check=is_copy,
                skip_table_creation=True,
            )
            stack.callback(storage.engine.dispose)
            if is_copy and storage.get_current_version() != storage.get_head_version():
                _upgrade(storage)
            yield storage
        except (sqlalchemy.exc.SQLAlchemyError, CommandError, ImportError, RuntimeError) as error:
            raise ValueError(f"{shown} cannot be read: {getattr(error, 'orig', error)}") from None


def _upgrade(storage: RDBStorage) -> None:
    """In silence, or the user would think that their own file was being changed."""
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        storage.upgrade()


def _copy_of(file: Path, folder: Path) -> Path:
    """With the files in which SQLite keeps its latest changes, and not in the middle of one."""
    if not file.is_file():
        raise ValueError(f"The database {str(file)!r} does not exist.")
    sources = [Path(f"{file.resolve()}{suffix}") for suffix in ("", "-wal", "-journal")]

    def times() -> list[int | None]:
        return [each.stat().st_mtime_ns if each.exists() else None for each in sources]

    for attempt in range(_MOST_COPIES):
        with contextlib.suppress(FileNotFoundError):  # A journal lasts for one transaction.
            before, target = times(), folder / str(attempt)
            target.mkdir()
            for source in filter(Path.exists, sources):
                shutil.copyfile(source, target / source.name)
            if times() == before:
                return target / sources[0].name
    raise ValueError(f"{file} changed each time that it was read. Try again, or give a copy.")


def _check_tables(url: URL, shown: str, *, may_be_stamped: bool) -> None:
    """Optuna writes its version into a database that lacks one."""
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    tables = set(sqlalchemy.inspect(engine).get_table_names())
    if not tables >= _OPTUNA_TABLES:
        raise ValueError(f"{shown} holds no Optuna study.")
    with engine.connect() as connection:
        for table in () if may_be_stamped else ("version_info", "alembic_version"):
            if (
                table not in tables
                or not connection.exec_driver_sql(f"SELECT * FROM {table}").all()
            ):
                raise ValueError(f"{shown} has no version. Run `optuna storage upgrade` on it.")


def _tune_job(uri: str, name: str | None, metric: str | None, mode: str | None) -> Study:
    """The job's own folder, or the one above that if it holds only one job."""
    try:
        from pyarrow.fs import FileSystem

        from ..ray_searcher.importing import read_job
        from ..ray_searcher.logs import STATE_FILES, Folder, LoggedJob
    except ImportError:
        raise ValueError('Reading a Tune job needs Ray: pip install "ray[tune]".') from None
    folder = Folder(*FileSystem.from_uri(uri))
    folder = folder / name if name else folder
    if not folder.names(STATE_FILES):
        names = [each for each in folder.names() if (folder / each).names(STATE_FILES)]
        if len(names) != 1:
            raise ValueError(_which(None, names) if names else f"{folder.path} holds no Tune job.")
        folder /= names[0]
    return read_job(LoggedJob.in_folder(folder), metric, mode)


def _which(name: str | None, names: list[str]) -> str:
    listed = ", ".join(map(repr, names[:_MOST_NAMES])) + ", ..." * (len(names) > _MOST_NAMES)
    fault = f"There are {len(names)} studies" if name is None else f"There is no study {name!r}"
    return f"{fault}; give --study-name with one of {listed}."
