import pytest

from kermack.support.errors import InputError
from kermack.surveillance.read import Upload, data


@pytest.fixture(scope="session")
def read():
    """The series in a file with this text or these bytes."""

    def read(content, **options):
        return data(Upload("file", content.encode() if isinstance(content, str) else content), **options)

    return read


@pytest.fixture(scope="session")
def pairs(read):
    """A file's last column, as a dict by time, with None where it is missing."""

    def pairs(content, **options):
        found = read(content, **options).to_dict()
        return dict(zip(found["time"], list(found["values"].values())[-1], strict=True))

    return pairs


@pytest.fixture(scope="session")
def refusal(read):
    """The message with which a file is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError) as error:
            read(content, **options)
        return str(error.value)

    return refusal
