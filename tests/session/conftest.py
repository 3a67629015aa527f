import pytest
from arrays import start_session


@pytest.fixture
def session(caplog):
    session = start_session()
    yield session
    session.close()
    assert not [record for record in caplog.get_records("call") if record.name == "mfseg" and record.exc_info]
